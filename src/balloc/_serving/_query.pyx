# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""The query path, where the cost of a call matters."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.long cimport PyLong_CheckExact
from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int32_t, int64_t, uint64_t

from balloc.plan cimport PlanView, amount

import numpy as np

from balloc._base.cores import usable_cores
from balloc._base.errors import InputError


cdef extern from "bindings/cython_gil.hpp":
    pass

cdef extern from "serving/amounts.hpp" namespace "balloc" nogil:
    const int64_t kSharedPairs
    bint gather_amounts(const PlanView&, const int32_t*, const int32_t*, int64_t, double*,
                        int) except +
    bint gather_amounts(const PlanView&, const int32_t*, const int64_t*, int64_t, double*,
                        int) except +
    bint gather_amounts(const PlanView&, const int64_t*, const int32_t*, int64_t, double*,
                        int) except +
    bint gather_amounts(const PlanView&, const int64_t*, const int64_t*, int64_t, double*,
                        int) except +

cdef extern from "serving/valued_amounts.hpp" namespace "balloc" nogil:
    void gather_valued_amounts(const PlanView&, const int32_t*, const int32_t*, const double*,
                               int64_t, double*)

cdef extern from "serving/shares.hpp" namespace "balloc" nogil:
    cdef struct Sets:
        const int64_t* start
        const int32_t* contracts

    cdef struct ImpressionTerms:
        const double* value
        const double* spot_price
        const double* users_per_impression

    int64_t find_repeat(Sets, int64_t, int64_t) except +
    void unpriced_shares(const PlanView&, double*)
    void set_shares(const PlanView&, const double*, Sets, ImpressionTerms, int64_t, int64_t,
                    double*) except +
    void draw_contracts(Sets, const double*, const int32_t*, int64_t, int64_t, uint64_t, int32_t*)

cdef extern from "core/cpu.hpp":
    void limit_isa "[](int most) { balloc::limit_isa(static_cast<balloc::Isa>(most)); }"(int)

cdef extern from *:
    """
    static balloc::PlanView view_over(int kind, const double* contracts, int32_t contract_count,
                                      const double* nodes, int32_t node_count, const double* xs,
                                      const double* ys, int32_t count, double tie) {
        return {static_cast<balloc::PenaltyKind>(kind), {xs, ys, count, tie}, {xs, ys, count},
                reinterpret_cast<const balloc::ContractEntry*>(contracts),
                reinterpret_cast<const balloc::NodeEntry*>(nodes), contract_count, node_count};
    }
    static void add_caps(balloc::PlanView& view, const double* frequency_cap, const double* users) {
        view.frequency_cap = frequency_cap, view.users = users;
    }
    """
    void add_caps(PlanView&, const double*, const double*)
    PlanView view_over(int, const double*, int32_t, const double*, int32_t, const double*,
                       const double*, int32_t, double)
    Py_ssize_t clipped_index "PyNumber_AsSsize_t"(object, void*)

ctypedef fused Contract:
    int32_t
    int64_t

ctypedef fused Node:
    int32_t
    int64_t

cdef enum:
    PAIRS = 1 << 22  # between looks for Ctrl-C
    SETS = 1 << 11

cdef type Int32 = np.int32, Int64 = np.int64, Array = np.ndarray


cdef inline Py_ssize_t position(object value) noexcept:
    """A plain or NumPy integer's value, or else -1."""
    if PyLong_CheckExact(value) or type(value) is Int64 or type(value) is Int32:
        return clipped_index(value, NULL)
    return -1


cdef const double* start_of(const double[::1] values) noexcept:
    if values is None:
        return NULL
    return &values[0]


cdef object plain(object positions):
    if positions.dtype.isnative and positions.itemsize >= 4 and positions.flags.carray:
        return positions
    return np.require(positions, Int32 if positions.itemsize <= 4 else Int64, "CA")


cdef bint gather(const PlanView& view, const Contract[::1] contract, const Node[::1] node,
                 double[::1] out) except -1:
    cdef int64_t at, size = out.shape[0]
    cdef bint valid = True
    cdef int cores = usable_cores() if size >= kSharedPairs else 1
    for at in range(0, size, PAIRS):
        with nogil:
            valid = gather_amounts(view, &contract[at], &node[at],
                                   min(<int64_t>PAIRS, size - at), &out[at], cores)
        if not valid:
            break
        PyErr_CheckSignals()
    return valid


cdef class Kernel:
    cdef PlanView view
    cdef object arrays, caps, unpriced
    cdef bint has_edge_terms  # values or frequency caps
    cdef bint has_tiers  # sponsorships or house ads, whose amounts no price gives

    def _bind(self, int kind, const double[:, ::1] contracts, nodes, curve, double tie):
        cdef const double[:, ::1] table = np.zeros((0, 4)) if nodes is None else nodes
        cdef const double[::1] xs, ys
        xs, ys = curve or (np.zeros(1), np.zeros(1))
        self.arrays = contracts, table, xs, ys
        self.view = view_over(kind, &contracts[0, 0], contracts.shape[0], &table[0, 0],
                              table.shape[0], &xs[0], &ys[0], ys.shape[0], tie)

    def _bind_edge_terms(self, const double[::1] frequency_cap, const double[::1] users):
        self.has_edge_terms, self.caps = True, (frequency_cap, users)
        add_caps(self.view, start_of(frequency_cap), start_of(users))

    def _bind_tiers(self):
        self.has_tiers = True

    def amount(self, contract, node, value=None):
        """Return what the allocation gives a contract of a node, in constant time per pair.

        Each argument is a position or an id, or an array of either. The pairs must be eligible: a
        plan holds no edges, so it cannot tell. If the problem had values, pass each pair's.
        """
        if self.has_edge_terms or self.has_tiers or value is not None:
            return self._checked_amount(contract, node, value)
        cdef Py_ssize_t c = position(contract), n = position(node)
        if 0 <= c < self.view.contract_count and 0 <= n < self.view.node_count:
            return amount(self.view, c, n)
        if type(contract) is Array and type(node) is Array:
            if contract.ndim == 1 and contract.shape == node.shape:
                found = self._gather(contract, node)
                if found is not None:
                    return found
        return self._checked_amount(contract, node)

    def _gather(self, contract, node):
        """None unless both are vectors of integers that are in range."""
        if contract.dtype.kind != "i" or node.dtype.kind != "i":
            return None
        found = np.empty(len(contract))
        contract, node = plain(contract), plain(node)
        if contract.itemsize == 4 and node.itemsize == 4:
            valid = gather[int32_t, int32_t](self.view, contract, node, found)
        elif contract.itemsize == 4:
            valid = gather[int32_t, int64_t](self.view, contract, node, found)
        elif node.itemsize == 4:
            valid = gather[int64_t, int32_t](self.view, contract, node, found)
        else:
            valid = gather[int64_t, int64_t](self.view, contract, node, found)
        return found if valid else None

    def _gather_valued(self, const int32_t[::1] contract, const int32_t[::1] node,
                       const double[::1] value):
        """The positions must be in range."""
        found = np.empty(contract.shape[0])
        cdef double[::1] out = found
        cdef int64_t at, size = out.shape[0]
        cdef const double* values = start_of(value)
        for at in range(0, size, PAIRS):
            with nogil:
                gather_valued_amounts(self.view, &contract[at], &node[at],
                                      values if values == NULL else values + at,
                                      min(<int64_t>PAIRS, size - at), &out[at])
            PyErr_CheckSignals()
        return found

    def _shares(self, const int64_t[::1] indptr, const int32_t[::1] contracts,
                const double[::1] value=None, const double[::1] spot_price=None,
                const double[::1] users_per_impression=None):
        cdef ImpressionTerms terms = ImpressionTerms(
            start_of(value), start_of(spot_price), start_of(users_per_impression))
        found = np.empty(contracts.shape[0])
        cdef double[::1] out = found
        cdef int64_t at, size = indptr.shape[0] - 1
        cdef Sets sets = Sets(&indptr[0], &contracts[0])
        kept = self.unpriced
        cdef double[::1] unpriced = np.empty(self.view.contract_count) if kept is None else kept
        if kept is None:
            unpriced_shares(self.view, &unpriced[0])
            self.unpriced = unpriced.base
        for at in range(0, size, SETS):
            with nogil:
                set_shares(self.view, &unpriced[0], sets, terms, at, min(at + SETS, size),
                           &out[0])
            PyErr_CheckSignals()
        return found

    def capsule(self, version=1):
        """Return a PyCapsule, named "balloc.PlanView.1", of a view that lives as long as the plan.

        A plan with values or frequency caps has only version 2, named "balloc.PlanView.2".
        """
        if version == 2:
            return PyCapsule_New(&self.view, "balloc.PlanView.2", NULL)
        if version != 1:
            raise InputError(f"version must be 1 or 2, not {version!r}")
        if self.has_edge_terms:
            raise InputError(
                "this plan has values or frequency caps, which a view of version 1 would ignore;"
                " use valued_view_of(plan), or capsule(2), and pass a value to amount()"
            )
        return PyCapsule_New(&self.view, "balloc.PlanView.1", NULL)


def first_repeat(const int64_t[::1] indptr, const int32_t[::1] contracts):
    cdef int64_t found
    cdef Sets sets = Sets(&indptr[0], &contracts[0])
    with nogil:
        found = find_repeat(sets, 0, indptr.shape[0] - 1)
    return found


def draw(const int64_t[::1] indptr, const int32_t[::1] contracts, const double[::1] shares,
         const int32_t[::1] which, uint64_t seed):
    cdef const int32_t* places = NULL
    cdef int64_t at, size = indptr.shape[0] - 1
    if which is not None:
        places, size = &which[0], which.shape[0]
    chosen = np.empty(size, Int32)
    cdef int32_t[::1] out = chosen
    cdef Sets sets = Sets(&indptr[0], &contracts[0])
    for at in range(0, size, 32 * SETS):
        with nogil:
            draw_contracts(sets, &shares[0], places, at, min(at + 32 * SETS, size), seed, &out[0])
        PyErr_CheckSignals()
    return chosen


def limit_vectors(int most):
    """This module has its own copy of the choice that balloc._core.limit_isa makes."""
    limit_isa(most)
