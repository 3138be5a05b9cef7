"""Calls with no solver: `dpmads check`."""
