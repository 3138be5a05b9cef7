"""The paper's computational study (its section 4), made with the public commands."""
