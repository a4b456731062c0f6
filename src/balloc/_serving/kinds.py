"""Opening a plan file as the class that its kind calls for."""

from __future__ import annotations

from importlib import import_module

from balloc._base.atomic import StrPath
from balloc._base.errors import InputError
from balloc._serving.base import Plan
from balloc._serving.container import Stored, read

# A file can only pick from this table; it never names a module itself.
_CLASSES = {
    "prices": "balloc._serving.prices:PricePlan",
    "greedy": "balloc._planning.heuristics:GreedyPlan",
    "high_water_mark": "balloc._planning.heuristics:HighWaterMarkPlan",
    "priority_orders": "balloc._planning.booking.orders:PriorityOrders",
    "proportional": "balloc._general.proportional.plan:ProportionalPlan",
}


def load_plan(path: StrPath, *, mmap: bool = False) -> Plan:
    """Open a plan that `Plan.save` wrote, and verify its checksums.

    Parameters
    ----------
    path : str or path
        The plan's file.
    mmap : bool, optional
        Map the file instead of reading it, so that processes share one copy. The file may then be
        replaced, as `Plan.save` does, but must not be overwritten in place, as ``cp`` does.

    Returns
    -------
    Plan
        It answers every query as the saved plan did.

    Raises
    ------
    InputError
        If the file is no plan, is damaged, or comes from a newer release.
    OSError
        If the file cannot be read.

    Examples
    --------
    >>> solve(read_problem("examples/three-nodes")).plan.save("plan.npz")
    >>> load_plan("plan.npz").contract_ids
    ('trainers', 'bank')
    """
    return plan_in(read(path, mmap))


def plan_in(stored: Stored) -> Plan:
    kind = stored.field("kind", str)
    if kind not in _CLASSES:
        raise InputError(
            f"{stored.path}: this release knows no plan of kind {kind!r}; upgrade balloc"
        )
    module, _, name = _CLASSES[kind].partition(":")
    plan_class: type[Plan] = getattr(import_module(module), name)
    return plan_class._restored(stored)
