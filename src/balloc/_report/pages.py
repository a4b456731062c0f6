"""The pages about an allocation and about a conflict. They take plain data and compute nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.tabular import cell_text, html_table, percent
from balloc._base.validate import TINY, Floats
from balloc._report import charts
from balloc._report.layout import gauge, page, section

_STATUS = {
    "optimal": "proven optimal",
    "heuristic": "heuristic, with no proof",
    "time_limit": "out of time, not proven",
    "stopped": "stopped, not proven",
    "inaccurate": "inaccurate, not proven",
}


class Size(NamedTuple):
    contracts: int
    nodes: int
    edges: int

    def __str__(self) -> str:
        return f"{self.contracts:,} contracts, {self.nodes:,} nodes and {self.edges:,} edges"


class Planner(NamedTuple):
    """How one method does on the problem."""

    penalty: float
    unmet: int
    shortfall: float
    moved: float  # the share of all demand that is delivered above the ideals
    lost_shares: Floats  # moved or undelivered, for each contract that has a demand


class Audience(NamedTuple):
    """A group of nodes. The last three are shares of its supply."""

    name: str
    supply: float
    wanted: float  # the contracts' ideals
    sold: float
    sold_out: float  # in nodes that have nothing left


class WorstServed(NamedTuple):
    contract: str
    flight: str
    demand: float
    delivered: float  # a share of the demand, as is `moved`
    moved: float
    largest_loss: str
    competitors: str


class ScarceNode(NamedTuple):
    node: str
    supply: float
    wanted: float
    buyers: str


class LineItemGroup(NamedTuple):
    """The contracts of one kind and priority."""

    priority: int
    kind: str
    contracts: str
    demand: float
    delivered: float
    shortfall: float

    def cells(self) -> tuple[str, ...]:
        demand = _count(self.demand) if self.demand else ""
        amounts = map(_count, (self.delivered, self.shortfall))
        return self.contracts, self.kind, str(self.priority), demand, *amounts


LINE_ITEM_HEADER = "contracts", "kind", "priority", "demand", "delivered", "short"


class ByPeriod(NamedTuple):
    start: NDArray[np.datetime64]
    supply: Floats
    sold: Floats


class Revenue(NamedTuple):
    """The parts of the objective, and the optimum at several scales of the weights."""

    parts: Mapping[str, float]
    scale: Floats
    imbalance: Floats
    revenue: Floats


@dataclass(frozen=True, eq=False)
class AllocationData:
    size: Size
    status: str
    penalty: str
    objective: str
    proof: str
    plan_bytes: int
    edge_list_bytes: int
    demand: Floats
    delivered: Floats
    supply: Floats
    sold: Floats
    supply_price: Floats
    planners: Mapping[str, Planner]  # the answer itself comes first
    audiences: Sequence[Audience]
    worst_served: Sequence[WorstServed]
    scarcest: Sequence[ScarceNode]
    revenue: Revenue | None  # if there are spot prices or values
    by_period: ByPeriod | None  # if contracts have flights
    line_items: Sequence[LineItemGroup]


@dataclass(frozen=True, eq=False)
class ConflictData:
    size: Size
    deficit: float
    contracts: int
    nodes: int
    demand: float
    supply: float
    within_caps: float | None  # what frequency caps allow them of other nodes, if they have any
    largest_contracts: Sequence[tuple[str, float, float]]  # each with its demand and its audience
    largest_nodes: Sequence[tuple[str, float]]


def allocation_page(data: AllocationData) -> str:
    answer, contracts = next(iter(data.planners.values())), len(data.demand)
    facts = {
        "Contracts delivered in full": f"{contracts - answer.unmet:,} of {contracts:,}",
        "Impressions undelivered": _count(answer.shortfall),
        "Supply sold": percent(data.sold.sum() / (data.supply.sum() or 1)),
        "Demand moved from its ideal mix": percent(answer.moved),
        "Status": _STATUS.get(data.status, data.status),
    }
    sections = [
        *_line_items(data.line_items),
        _audiences(data.audiences),
        _planners(data),
        _worst_served(data.worst_served),
        *_revenue(data.revenue),
        *_scarcest(data.scarcest),
        *_charts(data),
        section(
            "The proof and the plan",
            f"Under the {data.penalty} penalty the objective is {data.objective}."
            f" Proof: {data.proof}. An ad server needs only the plan, and no list of the amount"
            " on every edge.",
            charts.bars(
                {"plan": data.plan_bytes, "edge list": data.edge_list_bytes},
                "bytes",
                "The plan's size",
            ),
        ),
    ]
    return page("Allocation report", str(data.size), facts, sections)


def with_flight(contract: str, flight: str) -> str:
    return f"{contract} ({flight})" if flight else contract


def conflict_page(data: ConflictData) -> str:
    facts = {
        "Status": "oversold",
        "Deficit": cell_text(data.deficit),
        "Contracts in conflict": f"{data.contracts:,}",
        "Their nodes": f"{data.nodes:,}",
    }
    amounts = {"their demand": data.demand, "their supply": data.supply}
    note = "These contracts can use only these nodes, and need more than they hold."
    if data.within_caps is not None:
        amounts["other nodes, within caps"] = data.within_caps
        note = "These contracts need more than these nodes hold and frequency caps allow of others."
    sections = [
        section(
            "The conflict",
            note,
            charts.bars(amounts, "impressions", "Demand and supply in conflict"),
        ),
        section(
            "What to do",
            "Cut their demands by the deficit in all, or widen their targeting. To see the best"
            " plan that lets them fall short at a cost, pass --shortfall-factor 4.",
            "",
        ),
        section(
            "Contracts",
            f"The {len(data.largest_contracts):,} largest.",
            html_table(("contract", "demand", "audience"), data.largest_contracts),
        ),
        section(
            "Nodes",
            f"The {len(data.largest_nodes):,} largest.",
            html_table(("node", "supply"), data.largest_nodes),
        ),
    ]
    return page("The contracts are oversold", str(data.size), facts, sections)


def _line_items(groups: Sequence[LineItemGroup]) -> list[str]:
    note = (
        "Sponsorships take their shares first, and house ads get what is left. The rest of this"
        " page is about the guaranteed contracts, on the supply that the sponsorships leave."
    )
    table = html_table(LINE_ITEM_HEADER, [group.cells() for group in groups])
    return [section("Line items", note, table, "wide")] if groups else []


def _revenue(data: Revenue | None) -> list[str]:
    if data is None:
        return []
    return [
        section(
            "Revenue against imbalance",
            "The optimum with all weights multiplied by each factor. Lighter weights earn more.",
            charts.trade_off(data.scale, data.imbalance, data.revenue),
        ),
        section(
            "Parts of the objective",
            "Revenue is the value and the spot revenue together.",
            html_table(("part", "amount"), list(data.parts.items())),
        ),
    ]


def _audiences(audiences: Sequence[Audience]) -> str:
    rows = "".join(
        f"<tr><td>{escape(row.name)}</td><td>{_count(row.supply)}</td>"
        f"<td>{escape(percent(row.wanted))}</td><td>{escape(percent(row.sold_out))}</td>"
        f"<td>{gauge(row.sold_out, row.sold)}</td></tr>"
        for row in audiences
    )
    header = "".join(
        f"<th>{name}</th>" for name in ("audience", "supply", "wanted", "sold out", "")
    )
    return section(
        "Which audiences are sold out",
        '"Wanted" is what the contracts would take if each had its ideal mix. Dark blue is sold'
        " out, light blue is sold with room to spare, and grey is unsold.",
        f"<table><thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table>",
        "gauges",
    )


def _planners(data: AllocationData) -> str:
    planners = data.planners.items()
    rows = [
        (method, found.unmet, _count(found.shortfall), percent(found.moved), found.penalty)
        for method, found in planners
    ]
    return section(
        "Beside simpler planners",
        '"Short" is the number of contracts that miss their demand. A planner can keep its penalty'
        " low by leaving demand undelivered."
        + (" The simpler ones ignore spot prices and values." if data.revenue else ""),
        html_table(("planner", "short", "undelivered", "moved", "penalty"), rows)
        + charts.bars(
            {method: found.shortfall for method, found in planners},
            "impressions undelivered",
            "What each planner leaves undelivered",
        ),
    )


def _worst_served(contracts: Sequence[WorstServed]) -> str:
    if not contracts:
        return section("Who pays for it", "Nobody: every contract gets its ideal mix.", "", "wide")
    header = "contract", "demand", "delivered", "moved", "loses most in", "crowded out by"
    rows = [
        (
            with_flight(row.contract, row.flight),
            _count(row.demand),
            percent(row.delivered),
            percent(row.moved),
            row.largest_loss,
            row.competitors,
        )
        for row in contracts
    ]
    return section(
        "Who pays for it",
        "These contracts fall short, or are moved to other parts of their audience. Percentages"
        " are shares of a contract's demand.",
        html_table(header, rows),
        "wide rivals losses",
    )


def _scarcest(nodes: Sequence[ScarceNode]) -> list[str]:
    if not nodes:
        return []
    rows = [(row.node, _count(row.supply), percent(row.wanted), row.buyers) for row in nodes]
    note = "The nodes with the highest prices. One more impression here lowers the objective most."
    table = html_table(("node", "supply", "wanted", "sold to"), rows)
    return [section("Where more traffic would help most", note, table, "wide rivals")]


def _charts(data: AllocationData) -> list[str]:
    planners, contracts = data.planners.items(), len(data.demand)
    unmet = next(iter(data.planners.values())).unmet
    sections = [
        section(
            "How far the contracts are from their ideals",
            "A curve that lies higher and further left leaves more contracts near their ideal mix.",
            charts.moved({method: found.lost_shares for method, found in planners}),
        ),
        section(
            "Delivery",
            f"{unmet:,} of {contracts:,} contracts fall short.",
            charts.delivery(data.demand, data.delivered),
        ),
        section(
            "Sell-through",
            "The share of each node's supply that goes to contracts.",
            charts.sell_through((data.sold / np.maximum(data.supply, TINY))[data.supply > 0]),
        ),
        section(
            "Scarcity by node",
            "What one more impression is worth on each node, against the scarcest node.",
            charts.prices(data.supply, data.supply_price),
        ),
    ]
    if data.by_period is not None:
        note = "The supply, and what of it goes to contracts in flight."
        sections.insert(0, section("Sold by period", note, charts.by_period(*data.by_period)))
    return sections


def _count(impressions: float) -> str:
    """Whole impressions, unless the amounts are so small that they must be in other units."""
    return f"{impressions:,.0f}" if impressions >= 100 else cell_text(float(impressions))
