"""`balance_loads`: checks the input, picks the method and presents the answer."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.errors import InputError, listing
from balloc._base.graph import Graph, eligibility
from balloc._base.immutable import Immutable, Stats
from balloc._base.labelled import Axis, is_pandas
from balloc._base.run import ProgressOption, Run
from balloc._base.tabular import Tabular
from balloc._base.validate import Floats, amounts, choice, require
from balloc._general.balance import bounds, stream
from balloc._general.balance.edges import Edges, batch_edges, graph_edges, is_stream
from balloc._general.balance.memory import Weights, solve_graph
from balloc._io.matrices import column_names, edge_columns
from balloc._io.values import is_frame, named_columns
from balloc._io.values.frames import names_an_end

_LARGE_FILE = 1 << 30  # bytes, beyond which the edges may not fit in memory
_ROUNDING = 1e-12  # of a ratio of sums
_LIGHTEST, _HEAVIEST = 1e-15, 1e25  # weights, whose sums the flows must still tell apart
_NAMED = 5  # clients in a message


@dataclass(frozen=True, eq=False, repr=False)
class BalanceResult(Immutable, Tabular):
    """A server for each client, and how close to the best that is in each norm.

    Its tables are ``"assignment"`` and ``"servers"``.

    Attributes
    ----------
    server : ndarray of int, one per client
        The position of the client's server.
    load : ndarray, one per server
        The total weight of the server's clients.
    ratio : float
        Proven for all p at once: ``norm(p) <= ratio * bound(p)``.
    passes : int
        The number of passes over the edges, which is 1 in memory.
    status : str
        ``"optimal"`` if the ratio is 1, ``"approximate"`` if it is within the method's guarantee,
        and otherwise ``"time_limit"`` or ``"stopped"``.
    server_ids, client_ids : tuple of str, or None
        The ids of a table of edges, in the order in which they first appear.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> result = balance_loads([[1, 1, 1], [0, 1, 1]], weight=[2, 3, 4])
    >>> result.load.tolist(), result.norm(float("inf")), result.bound(float("inf"))
    ([5.0, 4.0], 5.0, 4.5)
    """

    server: NDArray[np.int64]
    load: Floats
    ratio: float
    passes: int
    status: str
    server_ids: tuple[str, ...] | None
    client_ids: tuple[str, ...] | None
    stats: Stats
    _least: Floats

    def norm(self, p: float = 2) -> float:
        """Return the p-norm of the loads.

        Parameters
        ----------
        p : float, optional
            From 1 to infinity. At infinity the norm is the largest load.

        Returns
        -------
        float
            The norm.

        Raises
        ------
        InputError
            If `p` is below 1.
        """
        return _norm(self.load, p)

    def bound(self, p: float = 2) -> float:
        """Return a p-norm that no assignment gets below.

        Parameters
        ----------
        p : float, optional
            From 1 to infinity.

        Returns
        -------
        float
            The bound.

        Raises
        ------
        InputError
            If `p` is below 1.
        """
        return min(_norm(self._least, p), self.norm(p))

    def _tables(self) -> dict[str, Any]:
        return {
            "assignment": lambda: {
                "client": self._names(self.client_ids, np.arange(len(self.server))),
                "server": self._names(self.server_ids, self.server),
            },
            "servers": lambda: {
                "server": self._names(self.server_ids, np.arange(len(self.load))),
                "load": self.load,
            },
        }

    def __repr__(self) -> str:
        return (
            f"<BalanceResult: {self.status}, largest load {self.norm(np.inf):,.8g}, within"
            f" {self.ratio:.4g} of the best in every norm; {len(self.load):,} servers,"
            f" {len(self.server):,} clients>"
        )


def balance_loads(
    eligible: Any,
    *,
    weight: ArrayLike | Mapping[str, float] | None = None,
    method: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = False,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> BalanceResult:
    """Put each client on one server that it may use, with loads that are good in every p-norm.

    In memory, equal weights give the exact optimum. With other weights, every norm is at most twice
    the least possible.

    Parameters
    ----------
    eligible : matrix of servers x clients, table, path, or batches
        A table has the columns ``server`` and ``client``. A path names such a table, or a Matrix
        Market file. Batches are tuples ``(servers, clients)`` of position arrays, from a list, from
        any object that can be iterated again, or from a function that returns a new iterator.
    weight : array_like, or a dict or a Series by client id, optional
        The load that each client puts on its server, 1 by default.
    method : {"auto", "memory", "stream"}, optional
        ``"stream"`` reads the edges in passes and never holds them. ``"auto"`` takes it for
        batches, and for files over 1 GiB.
    threads, time_limit, progress
        As for `solve`. The time limit is checked only between passes.
    encoding, delimiter : str, optional
        As for `read_problem`.

    Returns
    -------
    BalanceResult
        Each client's server, the loads, and how close to the best they are proven to be.

    Raises
    ------
    InputError
        If a client has no server or no weight, or the batches change between passes.

    Examples
    --------
    >>> result = balance_loads([[1, 1, 1, 1], [0, 0, 1, 0], [0, 0, 1, 1]])
    >>> result.server.tolist(), result.norm(float("inf")), result.status
    ([0, 0, 1, 2], 2.0, 'optimal')
    """
    method = choice("method", method, ("auto", "memory", "stream"))
    with Run(threads, time_limit, progress) as run:
        graph, edges, clients = _source(eligible, encoding, delimiter)
        if method == "auto":
            method = "memory" if _fits_in_memory(eligible) else "stream"
        certified, work = True, {}
        if method == "memory":
            by_client = _collected(edges) if graph is None else graph.transposed()
            weights = _weights(weight, edges, clients, np.diff(by_client.indptr) > 0)
            server, least = solve_graph(by_client, weights, run)
        else:
            server, degree = stream.census(edges)
            weights, least = _weights(weight, edges, clients, server >= 0), np.zeros(edges.servers)
            if edges.clients:
                found = stream.solve_stream(edges, server, degree, weights, run)
                server, least, certified = found.server, found.least, found.certified
                work["oracle_passes"] = found.oracle_passes
        load, least = weights.loads(server, edges.servers) * weights.unit, least * weights.unit
        ratio = bounds.worst_ratio(load, least)
        if ratio <= 1 + _ROUNDING:
            status = "optimal"
        elif certified:
            status = "approximate"
        else:
            status = run.cut_short(f"it is within {ratio:.4g} of the best")
        stats = Stats(method=method, seconds=run.seconds, **work)
        return BalanceResult(
            server.astype(np.int64),
            load,
            ratio,
            max(edges.passes, 1),
            status,
            edges.server_ids,
            edges.client_ids,
            stats,
            least,
        )


def _source(
    eligible: Any, encoding: str | None, delimiter: str | None
) -> tuple[Graph | None, Edges, Axis]:
    """The graph if `eligible` is a matrix, its edges, and the labels that it gives the clients."""
    clients = Axis("client")
    if isinstance(eligible, str | os.PathLike):
        from balloc._general.balance.tables import file_edges

        return None, file_edges(eligible, encoding, delimiter), clients
    if pair := _edge_list_columns(eligible):
        from balloc._general.balance.tables import frame_edges

        return None, frame_edges(eligible, pair), clients
    if is_stream(eligible):
        return None, batch_edges(eligible), clients
    if is_pandas(eligible) and eligible.ndim == 2:
        clients.order("eligible's columns", eligible.columns)
    graph = eligibility("eligible", eligible)
    return graph, graph_edges(graph), clients


def _edge_list_columns(table: Any) -> Sequence[str] | None:
    """As in a file, the first two columns list edges, unless they can be a matrix of 0 and 1."""
    names = column_names(table)
    if pair := edge_columns(table):
        return pair
    if len(names) > 1 and all(map(names_an_end, names[:2])):
        return names[:2]
    if len(names) != 2 or any(map(str.isdigit, names)):
        return None
    if is_pandas(table) and table.index.dtype.kind not in "iu":  # its rows are servers
        return None
    columns = (np.asarray(cells) for _, cells in named_columns(table, "eligible")[0][-2:])
    is_pattern = all(cells.dtype.kind in "bf" or set(cells.tolist()) <= {0, 1} for cells in columns)
    return None if is_pattern else names


def _fits_in_memory(eligible: Any) -> bool:
    if not isinstance(eligible, str | os.PathLike):
        return is_frame(eligible) or not is_stream(eligible)
    path = Path(eligible)
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files) <= _LARGE_FILE


def _collected(edges: Edges) -> Graph:
    from scipy.sparse import coo_array

    servers, clients = (
        np.concatenate(side) for side in zip((np.zeros(0, np.int32),) * 2, *edges, strict=True)
    )
    return eligibility(
        "eligible",
        coo_array(
            (np.ones(len(servers), bool), (clients, servers)), shape=(edges.clients, edges.servers)
        ),
    )


def _weights(weight: Any, edges: Edges, clients: Axis, placed: NDArray[np.bool_]) -> Weights:
    ids, stranded = edges.client_ids, [str(c) for c in np.flatnonzero(~placed)[:_NAMED]]
    count = int((~placed).sum())
    clients = clients if ids is None else Axis("client", ids)
    if isinstance(weight, Mapping):
        if ids is None:
            labels = clients.labels if clients.holds(weight) else range(edges.clients)
            ids = tuple(map(str, labels))
        given = {str(name): value for name, value in weight.items()}
        if missing := [name for name in ids if name not in given]:
            raise InputError(f"weight has no entry for client {listing(missing, len(missing))}")
        weight = [given.pop(name) for name in ids]
        stranded, count = stranded + list(given), count + len(given)
    if count:
        raise InputError(f"there is no server for client {listing(stranded, count)}")
    each = amounts(
        "weight",
        1.0 if weight is None else clients.align("weight", weight),
        edges.clients,
        broadcast=True,
    )
    fits = (each == 0) | ((each >= _LIGHTEST) & (each <= _HEAVIEST))
    require("weight", each, fits, f"must be 0 or lie between {_LIGHTEST:g} and {_HEAVIEST:g}")
    return Weights.of(each)


def _norm(values: Floats, p: float) -> float:
    if not isinstance(p, numbers.Real) or not float(p) >= 1:
        raise InputError(f"p must be a number of at least 1, or infinity, not {p!r}")
    largest = float(values.max(initial=0))
    if largest == 0 or p == np.inf:
        return largest
    if p in (1, 2):
        return float(np.linalg.norm(values, p))
    return largest * float(((values / largest) ** p).sum() ** (1 / p))
