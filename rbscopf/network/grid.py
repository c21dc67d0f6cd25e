"""The in-service DC network, factorised once."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case, origin
from rbscopf.case.columns import positions
from rbscopf.errors import InputError
from rbscopf.network import topology
from rbscopf.network.circuits import Circuits
from rbscopf.network.triangular import BlockSolver

# Ties that form a loop share their flow as if each had this reactance, per unit.
TIE_LOOP_REACTANCE = 1e-9
LEAST_REACTANCE = 1e-8  # a branch with less is a tie; its susceptance would swamp the others in rounding
BLOCK_WORTHWHILE = 50_000  # entries of right-hand sides, in at least 16 columns


def _worth_blocks(unknowns: int, sources: int) -> bool:
    return sources >= 16 and unknowns * sources >= BLOCK_WORTHWHILE


class Grid:
    """Buses, branches and units by position; `*_rows` lead back to the case's tables.

    Power is in MW. Angles and shifts are in radians times the MVA base, so that a per-unit
    susceptance turns them into MW. The unknowns are the bus angles, then the flow of each tie
    (a branch without impedance), whose equation holds its two buses at one angle.
    """

    def __init__(self, case: Case, dc_model: str = "matpower", split: bool = True) -> None:
        """Unless `split`, the circuits of a row stay one branch."""
        buses, branches, units = case.buses, case.branches, case.generators
        self.base_mva = case.base_mva
        self.bus_rows = np.flatnonzero(buses["type"] != "isolated")
        self.bus_ids = buses["bus"].to_numpy()[self.bus_rows]
        start, end = (positions(self.bus_ids, branches["from_bus"]), positions(self.bus_ids, branches["to_bus"]))
        self.circuits = Circuits(branches, np.flatnonzero(branches["in_service"] & (start >= 0) & (end >= 0)), split)
        self.branch_rows, self.branch_ids, self.share = self.circuits.row, self.circuits.ids, self.circuits.share
        self.start, self.end = start[self.branch_rows], end[self.branch_rows]
        unit_bus = positions(self.bus_ids, units["bus"])
        self.unit_rows = np.flatnonzero(units["in_service"] & (unit_bus >= 0))
        self.unit_ids, self.unit_bus = units["generator"].to_numpy()[self.unit_rows], unit_bus[self.unit_rows]
        self.n_buses, self.n_branches, self.n_units = len(self.bus_ids), len(self.start), len(self.unit_ids)

        self._set_impedances(branches, dc_model)
        self.closed = np.flatnonzero(self.is_tie | (self.susceptance != 0))
        self.island = topology.islands(self.n_buses, self.start[self.closed], self.end[self.closed])
        self.n_islands = int(self.island.max()) + 1
        self._set_references((buses["type"] == "reference").to_numpy()[self.bus_rows], units)
        self.bridges = topology.bridges(self.n_buses, self.start[self.closed], self.end[self.closed])
        self.is_bridge = np.zeros(self.n_branches, bool)
        self.is_bridge[self.closed] = self.bridges.is_bridge
        self.lu = self._factorise(origin(case, "branches").source)
        origin(case, "branches").refuse(
            np.isin(np.arange(len(branches)), self.branch_rows[self.tie_reactance * self.shift != 0]),
            lambda row: "this phase shift lies in a loop without impedance. Give the branch a reactance.",
        )

    def __eq__(self, other: object) -> bool:
        """The matrices follow from the arrays, so those alone are compared."""
        if not isinstance(other, Grid) or self.base_mva != other.base_mva:
            return False
        arrays = [name for name, value in vars(self).items() if isinstance(value, np.ndarray)]
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("lu", "block_solver")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.lu = self._factorise("the network")

    def _set_impedances(self, branches: pd.DataFrame, dc_model: str) -> None:
        r, x, tap, shift = (branches[name].to_numpy()[self.branch_rows] for name in ("r", "x", "tap", "shift"))
        r, x = r / self.share, x / self.share
        if dc_model == "series":
            top, bottom, self.shift = x, r**2 + x**2, np.zeros(len(x))
        else:
            top, bottom = np.ones(len(x)), x * np.where(tap == 0, 1, tap)
            self.shift = np.radians(shift) * self.base_mva
        self.loss_per_mw2 = r.clip(0) / self.base_mva  # a negative r, as in equivalents, would make loss concave
        self.reactance, self.is_tie = x, (np.hypot(r, x) if dc_model == "series" else np.abs(bottom)) < LEAST_REACTANCE
        self.susceptance = np.divide(top, bottom, out=np.zeros(len(x)), where=~self.is_tie)

    def _set_references(self, marked: Array, units: pd.DataFrame) -> None:
        """Each island takes its marked bus, or else its bus of most capacity."""
        capacity = np.zeros(self.n_buses)
        if len(np.unique(self.island[marked])) < self.n_islands:
            capacity = totals(self.unit_bus, units["pmax"].to_numpy()[self.unit_rows].clip(0), self.n_buses)
        preference = np.lexsort((np.where(marked, 0, -capacity), ~marked))
        self.reference = preference[np.unique(self.island[preference], return_index=True)[1]]
        self.main_island = int(np.lexsort((-np.bincount(self.island), ~marked[self.reference]))[0])

    def _factorise(self, source: str) -> SuperLU:
        n, m, ties = self.n_buses, self.n_branches, np.flatnonzero(self.is_tie)
        free = np.ones(n)
        free[self.reference] = 0
        each = np.arange(m)
        ends = (np.tile(each, 2), np.append(self.start, self.end))
        self.incidence = sparse.csr_array((np.repeat([1.0, -1.0], m), ends), (m, n))
        angles = self.incidence @ sparse.diags_array(free)
        through_ties = self._tie_basis(ties)
        # flows = flow_map @ unknowns - susceptance * shift
        self.flow_map = sparse.hstack([sparse.diags_array(self.susceptance) @ angles, through_ties], format="csr")
        self.flow_map.eliminate_zeros()
        drop = through_ties.T @ sparse.diags_array(self.tie_reactance) @ through_ties
        bus_rows = angles.T @ self.flow_map + sparse.diags_array(1 - free, shape=(n, self.n_unknowns))
        matrix = sparse.csc_array(sparse.vstack([bus_rows, sparse.hstack([through_ties.T @ angles, -drop])]))
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        try:
            return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        except RuntimeError:
            raise InputError(
                f"{source}: the network has no DC solution, because positive and negative reactances "
                "cancel exactly. Check the branches with negative x."
            ) from None

    def _tie_basis(self, ties: Array) -> sparse.csr_array:
        """Branch flows per tie unknown. A tie that closes a loop stands for the flow around that loop,
        so that no angle enters its equation and rounding cannot swamp the tiny reactance."""
        loops = topology.loops(self.start[ties], self.end[ties])
        basis = sparse.dok_array((self.n_branches, len(ties)))
        self.tie_reactance = np.zeros(self.n_branches)
        for column in range(len(ties)):
            for tie, direction in loops.get(column, {column: 1}).items():
                basis[ties[tie], column] = direction
        self.tie_reactance[ties[[tie for loop in loops.values() for tie in loop]]] = TIE_LOOP_REACTANCE
        return basis.tocsr()

    @property
    def n_unknowns(self) -> int:
        return int(self.flow_map.shape[1])

    def flows(self, injection: Array, shift: Array | None = None) -> Array:
        """Branch flows for bus injections, and for phase shifts if given. References take any imbalance."""
        rhs = np.zeros((self.n_unknowns, *injection.shape[1:]))
        rhs[: self.n_buses] = injection
        if shift is None:
            many = rhs.ndim == 2 and _worth_blocks(*rhs.shape)
            return self.flow_map @ (self.block_solver.solve_dense(rhs) if many else self.lu.solve(rhs))
        return self.flow_map @ self.lu.solve(rhs + self.flow_map.T @ shift) - self.susceptance * shift

    def adjoint(self, weights: sparse.csr_array) -> Array:
        """The derivative of each row of `weights @ flows` by the right-hand side, a row each.

        The first `n_buses` columns are shift factors. The matrix is symmetric, so this is one solve.
        """
        sources = weights @ self.flow_map
        if not _worth_blocks(sources.shape[1], sources.shape[0]):
            return self.lu.solve(sources.toarray().T).T
        return self.block_solver.solve(sparse.csr_array(sources))

    @cached_property
    def block_solver(self) -> BlockSolver:
        return BlockSolver(self.lu)

    @cached_property
    def units_at(self) -> sparse.csr_array:
        """By [unit, bus], so that values by unit times this are totals by bus."""
        return sparse.csr_array(
            (np.ones(self.n_units), self.unit_bus, np.arange(self.n_units + 1)), (self.n_units, self.n_buses)
        )

    @cached_property
    def loop_marks(self) -> Array:
        """By branch, for `topology.is_cut`. A branch that carries nothing in DC is in no cut."""
        marks = np.random.default_rng(1).integers(1, 2**64, self.n_branches, np.uint64)
        marks[self.closed] = topology.loop_marks(self.n_buses, self.start[self.closed], self.end[self.closed])
        return marks

    def labels(self, branches: Array) -> tuple[Array, Array, Array]:
        """The ids of these branches, and of the buses at their two ends."""
        return self.branch_ids[branches], self.bus_ids[self.start[branches]], self.bus_ids[self.end[branches]]

    def select(self, branches: Array) -> sparse.csr_array:
        """Weights that pick these branches, a row each."""
        size = len(branches)
        return sparse.csr_array((np.ones(size), branches, np.arange(size + 1)), (size, self.n_branches))

    def circulation(self, branches: Array) -> Array:
        """The flow on every branch per unit of phase shift on each of these, a column each."""
        flows = self.flow_map @ self.adjoint(self.select(branches)).T
        flows[branches, np.arange(len(branches))] -= self.susceptance[branches]
        return flows
