"""The mathematics. No I/O, clock or config."""
