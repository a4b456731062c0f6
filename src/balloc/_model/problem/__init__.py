"""The main problem, and its assembly from tables."""

from balloc._model.problem.model import Problem, checked_ids, labelled_axis, require_problem

__all__ = ["Problem", "checked_ids", "labelled_axis", "require_problem"]
