"""Fast paths for a decision whose one control is paid out of one state."""
