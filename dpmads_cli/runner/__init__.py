"""The one loop between a solver and an executor: budget, stopping, confirmation."""
