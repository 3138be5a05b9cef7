"""From a solver's request to calls: sizing, retries, budget, seeds, timing and replay."""
