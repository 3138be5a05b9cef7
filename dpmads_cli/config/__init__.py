"""TOML to validated, frozen models."""
