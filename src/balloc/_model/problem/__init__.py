"""The main problem, the model under it, and its assembly from tables."""

from balloc._model.problem.model import Model
from balloc._model.problem.problem import (
    Problem,
    checked_ids,
    labelled_axis,
    model_of,
    require_problem,
)
from balloc._model.problem.spans import Spans

__all__ = [
    "Model",
    "Problem",
    "Spans",
    "checked_ids",
    "labelled_axis",
    "model_of",
    "require_problem",
]
