"""The solvers beside the main one: flows, budgets, load balancing, proportional allocation."""
