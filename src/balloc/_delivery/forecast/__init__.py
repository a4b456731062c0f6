"""A supply table from a log. docs/forecast.md describes the method."""
