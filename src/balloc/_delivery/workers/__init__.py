"""Serving from many processes: the Worker, and the planner's side of their store."""
