"""The bipartite graph that every solver takes, and its way from and to SciPy's matrices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._base.validate import Floats, Indices, Offsets, frozen, numeric, require

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_VERTICES = 2**31 - 2


@dataclass(frozen=True, eq=False)
class Graph:
    """Compressed rows with sorted, distinct, valid columns: the solvers rely on all three."""

    indptr: Offsets
    indices: Indices
    columns: int

    @property
    def rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def edges(self) -> int:
        return len(self.indices)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    def edge_rows(self) -> Indices:
        """The row of each edge."""
        return np.repeat(np.arange(self.rows, dtype=np.int32), np.diff(self.indptr))

    def pair(self, edge: int) -> tuple[int, int]:
        """The row and the column of one edge."""
        return int(np.searchsorted(self.indptr, edge, side="right")) - 1, int(self.indices[edge])

    def take(self, rows: NDArray[Any]) -> Graph:
        """The graph of these rows, which may repeat."""
        first = self.indptr[rows]
        degree = self.indptr[rows + 1] - first
        indptr = np.concatenate([np.zeros(1, np.int64), np.cumsum(degree)])
        edges = np.repeat(first - indptr[:-1], degree) + np.arange(indptr[-1])
        return Graph(indptr, self.indices[edges], self.columns)

    def keep(self, kept: NDArray[np.bool_]) -> Graph:
        """The graph of the edges that are marked."""
        edges = np.flatnonzero(kept)
        indptr = np.searchsorted(edges, self.indptr).astype(np.int64, copy=False)
        return Graph(indptr, self.indices[edges], self.columns)

    def transposed(self) -> Graph:
        return _graph(self.matrix(np.ones(self.edges, bool)).T.tocsr())

    def same_edges(self, other: Graph) -> bool:
        return np.array_equal(self.indptr, other.indptr) and np.array_equal(
            self.indices, other.indices
        )

    def find(self, other: Graph) -> Offsets:
        """For each edge of a graph of the same shape, its place in this one, or -1."""
        keys, wanted = (
            g.edge_rows().astype(np.int64) * g.columns + g.indices for g in (self, other)
        )
        place = np.searchsorted(keys, wanted)
        return np.where(np.append(keys, -1)[place] == wanted, place, -1)

    def matrix(self, values: NDArray[Any], copy: bool = True) -> csr_array[Any, tuple[int, int]]:
        """Wrap one value per edge. With a `copy` of the index arrays, the matrix may be edited."""
        from scipy.sparse import csr_array

        kind = np.int32 if self.edges < 2**31 else np.int64
        pattern = self.indices.astype(kind, copy=copy), self.indptr.astype(kind)
        matrix: csr_array[Any, tuple[int, int]] = csr_array((values, *pattern), shape=self.shape)
        matrix.has_canonical_format = True
        return matrix


def eligibility(name: str, matrix: object, shape: tuple[int, int] | None = None) -> Graph:
    """Read a pattern: a stored zero is no edge, and a repeated pair counts once."""
    table = _sparse(name, matrix, shape)
    if table.dtype != bool:
        table = table if table.format == "csr" else table.tocoo()
        _require_entries(name, table, np.isfinite(table.data), "must be finite")
        _require_entries(name, table, table.data >= 0, "must not be negative")
        table = _with_data(table, table.data != 0)
    table = _canonical(table)
    if not table.data.all():
        table = table.copy()
        table.eliminate_zeros()
    return _graph(table)


def weighted(
    name: str, matrix: object, shape: tuple[int, int] | None = None, *, infinite: bool = False
) -> tuple[Graph, Floats]:
    """Read a matrix of real values. Stored zeros stay edges and repeats add up, as in SciPy.

    The values may be the caller's own array. `infinite` admits plus infinity.
    """
    table = _sparse(name, matrix, shape)
    table = table if table.format == "csr" else table.tocoo()
    table = _canonical(_with_data(table, table.data.astype(np.float64, copy=False)))
    if infinite:
        _require_entries(name, table, table.data > -np.inf, "must be a number or plus infinity")
    else:
        _require_entries(name, table, np.isfinite(table.data), "must be finite")
    return _graph(table), np.ascontiguousarray(table.data)


def on_edges(
    name: str,
    values: Any,
    graph: Graph,
    owner: str,
    *,
    needed: NDArray[np.bool_] | None = None,
    infinite: bool = False,
) -> Floats:
    """A value for each edge of the matrix `owner`: from a number, a dense matrix or a sparse one.

    A sparse one must have no other entry, and must have those that are `needed`.
    """
    import scipy.sparse as sp

    if not sp.issparse(values):
        dense = numeric(name, values)
        if dense.ndim and dense.shape != graph.shape and (dense.size or graph.edges):
            raise InputError(f"{name} must have shape {graph.shape}, but has shape {dense.shape}")
        require(name, dense, dense > -np.inf if infinite else np.isfinite(dense), "must be finite")
        if dense.ndim != 2:
            return np.full(graph.edges, dense if dense.ndim == 0 else 0, dtype=np.float64)
        return dense[graph.edge_rows(), graph.indices].astype(np.float64)
    given, data = weighted(name, values, graph.shape, infinite=infinite)
    if graph.same_edges(given):
        return data
    edge = graph.find(given)
    require_edges(
        name,
        given,
        data,
        (edge >= 0) | (data == 0),
        f"{owner} has no entry there; their patterns must match",
    )
    found, present = np.zeros(graph.edges), np.zeros(graph.edges, bool)
    found[edge[edge >= 0]], present[edge[edge >= 0]] = data[edge >= 0], True
    if needed is not None and (missing := needed & ~present).any():
        place = list(graph.pair(int(np.argmax(missing))))
        raise InputError(
            f"{name}{place} is missing, but {owner} has an entry there; their patterns must match,"
            " with a stored zero for 0"
        )
    return found


def require_edges(
    name: str, graph: Graph, values: Floats, valid: NDArray[np.bool_], rule: str
) -> None:
    """Raise an error that names the first edge at which `valid` is false."""
    if not valid.all():
        at = int(np.argmin(valid))
        raise InputError(f"{name}{list(graph.pair(at))} is {values[at]}, but {rule}")


def _sparse(name: str, matrix: Any, shape: tuple[int, int] | None) -> Any:
    import scipy.sparse as sp

    table: Any = matrix if sp.issparse(matrix) else numeric(name, matrix)
    if shape is not None and table.shape == (0,) and 0 in shape:
        table = np.zeros(shape, dtype=bool)
    if table.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {table.shape}")
    if shape is not None and table.shape != shape:
        hint = "; is it transposed?" if table.shape == shape[::-1] else ""
        raise InputError(f"{name} must have shape {shape}, but has shape {table.shape}{hint}")
    if sum(table.shape) > MAX_VERTICES:
        raise InputError(f"{name} has more than {MAX_VERTICES:,} rows and columns together")
    if table.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not values of type {table.dtype}")
    if isinstance(table, np.ndarray):
        plain = table.dtype.isnative and table.dtype != np.float16
        return sp.csr_array(table if plain else table.astype(np.float64))
    try:
        return _rebuilt(table)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a valid sparse matrix: {error}") from None


def _rebuilt(table: Any) -> Any:
    """Check the index arrays, which SciPy trusts, on a new matrix that shares them."""
    import scipy.sparse as sp

    compressed = {"csr": sp.csr_array, "csc": sp.csc_array, "bsr": sp.bsr_array}
    if table.format in compressed:
        kind: Any = compressed[table.format]
        table = kind((table.data, table.indices, table.indptr), shape=table.shape)
        table.check_format(full_check=True)
        if (np.diff(table.indptr) < 0).any():
            raise ValueError("indptr must not decrease")
        return table
    table = table.tocoo()
    return sp.coo_array((table.data, (table.row, table.col)), shape=table.shape)


def _with_data(table: Any, data: NDArray[Any]) -> Any:
    pattern = (table.indices, table.indptr) if table.format == "csr" else ((table.row, table.col),)
    return type(table)((data, *pattern), shape=table.shape)


def _canonical(table: Any) -> Any:
    table = table.tocsr()
    if not table.has_canonical_format:
        table = table.copy()
        table.sum_duplicates()
    return table


def _require_entries(name: str, table: Any, valid: NDArray[np.bool_], rule: str) -> None:
    if not valid.all():
        at, entries = np.argmin(valid), table.tocoo()
        place = f"{name}[{entries.row[at]}, {entries.col[at]}]"
        raise InputError(f"{place} is {entries.data[at]}, but {rule}")


def _graph(table: Any) -> Graph:
    indptr, indices = table.indptr.astype(np.int64), table.indices.astype(np.int32)
    return Graph(frozen(indptr), frozen(indices), int(table.shape[1]))
