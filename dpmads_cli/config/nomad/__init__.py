"""`dpmads init --from`: a config from a NOMAD parameter file."""
