"""Limits on weighted sums of intact flows: angle differences and interfaces."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.case.case import Case, origin, shared_table
from rbscopf.case.columns import positions
from rbscopf.case.settings import Settings
from rbscopf.network.grid import Grid


@dataclass(frozen=True)
class Gates:
    """low <= weights @ flows <= high, in MW. An interface has a slack, as a branch does; an angle has none."""

    kind: Array
    ids: Array
    weights: sparse.csr_array
    low: Array
    high: Array

    def excess(self, flows: Array) -> Array:
        return self.beyond(self.weights @ flows)

    def beyond(self, through: Array) -> Array:
        return np.maximum(through - self.high, self.low - through)


def gates(case: Case, settings: Settings, grid: Grid) -> Gates:
    parts = [_interfaces(case, grid, settings.scale_ratings), *([_angles(case, grid)] if settings.angle_limits else [])]
    kind, low, high = (np.concatenate([getattr(part, name) for part in parts]) for name in ("kind", "low", "high"))
    ids = np.concatenate([part.ids.astype(object) for part in parts])
    return Gates(kind, ids, sparse.vstack([part.weights for part in parts], format="csr"), low, high)


def _interfaces(case: Case, grid: Grid, scale: float) -> Gates:
    limits, parts = case.interfaces, grid.circuits.expand(case.interface_branches, "branch")
    row, branch = positions(limits["interface"], parts["interface"]), positions(grid.branch_ids, parts["branch"])
    weight = parts["weight"].to_numpy()
    live = (branch >= 0) & (weight != 0)
    weights = sparse.csr_array((weight[live], (row[live], branch[live])), (len(limits), grid.n_branches))
    used = np.flatnonzero(np.diff(weights.indptr))  # an interface whose branches are all out limits nothing
    ids, low, high = (limits[name].to_numpy()[used] for name in ("interface", "min_mw", "max_mw"))
    return Gates(np.full(len(used), "interface"), ids, weights[used], scale * low, scale * high)


def broken_angles(case: Case, grid: Grid, flows: Array) -> Array:
    """The ids of the branches whose angle limits these flows break."""
    limits = _angle_gates(case, grid)
    return limits.ids[(limits.excess(flows) > 1e-4) & (limits.low <= limits.high)]


def _angles(case: Case, grid: Grid) -> Gates:
    branches = case.branches
    origin(case, "branches").refuse(
        branches["angmin"] > branches["angmax"], lambda row: "angmin is above angmax. Swap them."
    )
    return _angle_gates(case, grid)


def _angle_gates(case: Case, grid: Grid) -> Gates:
    """An angle difference is the flow over the susceptance, plus the shift."""
    branches = shared_table(case, "branches")
    low, high = (branches[name].to_numpy() for name in ("angmin", "angmax"))
    free = ((low == 0) & (high == 0)) | branches["shift_min"].notna().to_numpy()
    low = np.where(free | (low <= -360), -np.inf, low)[grid.branch_rows]
    high = np.where(free | (high >= 360), np.inf, high)[grid.branch_rows]
    limited = np.flatnonzero((np.isfinite(low) | np.isfinite(high)) & (grid.susceptance != 0))
    b, shift = grid.susceptance[limited], grid.shift[limited]
    low, high = (np.abs(b) * (np.radians(limit[limited]) * grid.base_mva - shift) for limit in (low, high))
    weights = grid.select(limited)
    weights.data = np.sign(b)
    return Gates(np.full(len(b), "angle"), grid.branch_ids[limited], weights, low, high)
