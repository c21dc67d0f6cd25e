"""Limits on weighted sums of intact flows or of outputs: angle differences, interfaces and stability limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.case.case import Case, origin, shared_table
from rbscopf.case.columns import positions
from rbscopf.case.settings import Settings
from rbscopf.errors import InputError, listing
from rbscopf.network.grid import Grid


@dataclass(frozen=True)
class Gates:
    """low <= weights @ flows + on_units @ outputs <= high, in MW. Each has a slack, as a branch does, but an angle."""

    kind: Array
    ids: Array
    weights: sparse.csr_array
    low: Array
    high: Array
    on_units: sparse.csr_array

    @cached_property
    def points(self) -> sparse.csr_array:
        """The weights on the operating point."""
        return sparse.hstack([self.weights, self.on_units], format="csr")

    @property
    def component(self) -> Array:
        """Of the price, to which each one's multiplier counts."""
        return np.where(self.kind == "stability", "stability", "congestion")

    def excess(self, point: Array) -> Array:
        return self.beyond(self.points @ point)

    def beyond(self, through: Array) -> Array:
        return np.maximum(through - self.high, self.low - through)


def gates(case: Case, settings: Settings, grid: Grid) -> Gates:
    parts = [_interfaces(case, grid, settings.scale_ratings)]
    if settings.angle_limits:
        parts.append(_angles(case, grid))
    if len(case.stability_limits):
        parts.append(_stability_limits(case, grid))
    kind, low, high = (np.concatenate([getattr(part, name) for part in parts]) for name in ("kind", "low", "high"))
    ids = np.concatenate([part.ids.astype(object) for part in parts])
    weights, on_units = (
        sparse.vstack([getattr(part, name) for part in parts], "csr") for name in ("weights", "on_units")
    )
    return Gates(kind, ids, weights, low, high, on_units)


def _of_flows(kind: str, grid: Grid, ids: Array, weights: sparse.csr_array, low: Array, high: Array) -> Gates:
    return Gates(np.full(len(ids), kind), ids, weights, low, high, sparse.csr_array((len(ids), grid.n_units)))


def _stability_limits(case: Case, grid: Grid) -> Gates:
    """They are no ratings, so nothing scales them. One whose elements are all out limits nothing."""
    limits, source = case.stability_limits, origin(case, "stability_limits")
    live = {"branch": (grid.branch_ids, 0), "generator": (grid.unit_ids, grid.n_branches)}
    every = {"branch": case.branches["branch"], "generator": case.generators["generator"]}
    points = sparse.lil_array((len(limits), grid.n_branches + grid.n_units))
    for row, (element, terms) in enumerate(zip(limits["element"], limits["terms"], strict=True)):
        (ids, first), (names, weights) = live[element], _terms(terms, source.at(row))
        at = positions(ids, names)
        if len(unknown := names[(at < 0) & (positions(every[element], names) < 0)]):
            raise InputError(f"{source.at(row)}: the case has no {element} {listing(unknown)}. Correct the terms.")
        points[row, first + at[at >= 0]] = weights[at >= 0]
    points, high = sparse.csr_array(points), limits["max_mw"].to_numpy()
    used = np.flatnonzero(np.diff(points.indptr))
    weights, on_units = points[used][:, : grid.n_branches], points[used][:, grid.n_branches :]
    kind, low = np.full(len(used), "stability"), np.full(len(used), -np.inf)
    return Gates(kind, limits["limit"].to_numpy()[used], weights, low, high[used], on_units)


def _terms(text: str, where: str) -> tuple[Array, Array]:
    """The ids and weights of "4 = 1; 7 = -0.5". A weight of 1 may be left out."""
    terms = [term.rsplit("=", 1) if "=" in term else (term, "1") for term in text.split(";") if term.strip()]
    weights = pd.to_numeric(np.array([weight for _, weight in terms], object), errors="coerce").astype(float)
    names = np.array([name.strip() for name, _ in terms], object)
    if not terms or not np.isfinite(weights).all() or len(set(names)) < len(names):
        raise InputError(f"{where}: terms is {text!r}. Give each id once, with its weight, as in 4 = 1; 7 = -1.")
    return names, weights


def _interfaces(case: Case, grid: Grid, scale: float) -> Gates:
    limits, parts = case.interfaces, grid.circuits.expand(case.interface_branches, "branch")
    row, branch = positions(limits["interface"], parts["interface"]), positions(grid.branch_ids, parts["branch"])
    weight = parts["weight"].to_numpy()
    live = (branch >= 0) & (weight != 0)
    weights = sparse.csr_array((weight[live], (row[live], branch[live])), (len(limits), grid.n_branches))
    used = np.flatnonzero(np.diff(weights.indptr))  # an interface whose branches are all out limits nothing
    ids, low, high = (limits[name].to_numpy()[used] for name in ("interface", "min_mw", "max_mw"))
    return _of_flows("interface", grid, ids, weights[used], scale * low, scale * high)


def broken_angles(case: Case, grid: Grid, flows: Array) -> Array:
    """The ids of the branches whose angle limits these flows break."""
    limits = _angle_gates(case, grid)
    return limits.ids[(limits.beyond(limits.weights @ flows) > 1e-4) & (limits.low <= limits.high)]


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
    return _of_flows("angle", grid, grid.branch_ids[limited], weights, low, high)
