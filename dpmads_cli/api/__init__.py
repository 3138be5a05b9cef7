"""What Python users call. The commands start their runs here too."""
