"""From a simulator's text to numbers."""
