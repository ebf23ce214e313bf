"""What a generated module declares, and the parameters and options that a caller gives."""
