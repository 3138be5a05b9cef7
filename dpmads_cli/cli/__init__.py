"""The typer commands and their display. No logic lives here."""
