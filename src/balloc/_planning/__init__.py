"""The main problem: its solvers and heuristics, booking, and the assessment of plans."""
