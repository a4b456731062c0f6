"""Penalties in the form that the solvers take."""
