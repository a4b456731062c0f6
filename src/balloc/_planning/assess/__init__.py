"""Questions about a problem and its answers: how much room is left, and how good a plan is."""

from balloc._planning.assess.growth import Headroom, headroom
from balloc._planning.assess.scores import Evaluation, evaluate

__all__ = ["Evaluation", "Headroom", "evaluate", "headroom"]
