"""The greedy planners and High Water Mark: quick, with no proof, and free to leave demand unmet."""

from balloc._planning.heuristics.planners import METHODS, run_heuristic
from balloc._planning.heuristics.plans import GreedyPlan, HighWaterMarkPlan

__all__ = ["METHODS", "GreedyPlan", "HighWaterMarkPlan", "run_heuristic"]
