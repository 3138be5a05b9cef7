"""Make one call to a simulator, here or on a cluster."""
