"""Targeting rules: checked here, and parsed and matched by csrc/serving. None is run as code.

Servers import this package, so it needs NumPy only.
"""

from balloc._model.rules.checks import check_rules
from balloc._model.rules.flights import Flights, Sets
from balloc._model.rules.index import RuleIndex
from balloc._model.rules.matcher import Matcher
from balloc._model.rules.parser import Condition, Rule, conditions, needs_format_2, parse

__all__ = [
    "Condition",
    "Flights",
    "Matcher",
    "Rule",
    "RuleIndex",
    "Sets",
    "check_rules",
    "conditions",
    "needs_format_2",
    "parse",
]
