"""Never a wrong number in silence: what is sent, what is read, and what the calls show together."""
