"""An infinite horizon, as the limit of finite ones. Start at `driver`."""
