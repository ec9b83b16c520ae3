"""Solvers for the links between coupled models, on many independent problems at once."""
