"""Targeting rules: parsed, never evaluated as code, and matched by bitset operations.

Servers import this package, so it needs NumPy only.
"""

from balloc._model.rules.checks import check_rules
from balloc._model.rules.flights import Flights, Sets
from balloc._model.rules.index import RuleIndex
from balloc._model.rules.parser import Condition, Junction, Rule, conditions, needs_format_2, parse

__all__ = [
    "Condition",
    "Flights",
    "Junction",
    "Rule",
    "RuleIndex",
    "Sets",
    "check_rules",
    "conditions",
    "needs_format_2",
    "parse",
]
