"""Sweeps, comparisons and plots: reads results, starts runs."""
