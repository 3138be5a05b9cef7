"""Many runs of one config, over settings and seeds."""
