"""One page about a run, which opens offline."""
