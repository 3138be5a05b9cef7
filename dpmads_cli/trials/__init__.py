"""Calls with no solver: `dpmads check` and `dpmads evaluate`."""
