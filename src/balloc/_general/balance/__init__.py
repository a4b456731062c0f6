"""Putting each client on one server, so that the loads are good in every p-norm at once."""

from balloc._general.balance.solver import BalanceResult, balance_loads

__all__ = ["BalanceResult", "balance_loads"]
