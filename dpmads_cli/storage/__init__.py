"""The journal and result formats."""
