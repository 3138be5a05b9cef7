"""Where a point may lie: the values of its variables, and the rules between them. `Space` is their face."""
