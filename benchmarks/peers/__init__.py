"""Other optimizers on the suites. `python -m benchmarks.peers` makes their runs; `scores` summarizes the kept ones."""
