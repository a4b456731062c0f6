"""Selling supply for the most profit to buyers with money budgets."""

from balloc._general.budget.gains import GeneralizedFlowResult, generalized_flow
from balloc._general.budget.transport import BudgetResult, budgeted_transport

__all__ = ["BudgetResult", "GeneralizedFlowResult", "budgeted_transport", "generalized_flow"]
