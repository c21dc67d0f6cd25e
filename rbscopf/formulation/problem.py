"""A case and its settings as the arrays that the equations use."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.arrays import Array, groups, totals
from rbscopf.case.case import Case, origin
from rbscopf.case.settings import Settings
from rbscopf.formulation.offers import Offers, offers, unit_limits
from rbscopf.network.grid import Grid
from rbscopf.network.outages import INTACT, Outages
from rbscopf.network.pairs import Pairs
from rbscopf.network.screening import Screen
from rbscopf.readers.load import CaseSource, configure
from rbscopf.risk.probability import contingency_list
from rbscopf.risk.severity import Ratings, Severity, ratings, severity_curves


@dataclass(frozen=True)
class System:
    """What is costly to build and does not depend on loads, offers, K_C or the risk limit."""

    grid: Grid
    outages: Outages
    screen: Screen
    ratings: Ratings
    severity: Severity
    skipped: pd.DataFrame


def build_system(case: Case, settings: Settings) -> System:
    grid = Grid(case, settings.dc_model)
    rated = ratings(case, grid.branch_rows, settings.scale_ratings)
    severity = severity_curves(case, grid.branch_rows, rated, settings)
    contingencies, skipped = contingency_list(case, grid, settings)
    outages = Outages(grid, contingencies, _participation(case, grid))
    screen = Screen(outages, np.minimum(rated.lte, rated.ste), settings.jobs)
    return System(grid, outages, screen, rated, severity, skipped)


def _participation(case: Case, grid: Grid) -> Array:
    units = case.generators.iloc[grid.unit_rows]
    given = units["participation"]
    return given.fillna(0).to_numpy() if given.notna().any() else unit_limits(units)[1].clip(0)


@dataclass(frozen=True)
class Measure:
    """A weighted sum of severities: a weight per contingency, then the intact state's.

    Risk is tiny in its own units. `scale` brings its rows to about one per MW, well clear of
    the solver's tolerances.
    """

    name: str
    weight: Array
    scale: float


@dataclass(frozen=True)
class Gates:
    """Limits on weighted sums of intact flows: low <= weights @ flows <= high."""

    kind: Array
    ids: Array
    weights: sparse.csr_array
    low: Array
    high: Array


class Problem:
    """One interval's dispatch problem. The controls are the unit outputs, in MW."""

    def __init__(self, case: Case, settings: Settings, system: System | None = None) -> None:
        self.case, self.settings = case, settings
        self.system = system = system or build_system(case, settings)
        self.grid = grid = system.grid
        self.offers: Offers = offers(case, grid.unit_rows, settings.segments)
        buses = case.buses.iloc[grid.bus_rows]
        self.load = (buses["load_mw"] * settings.scale_load + buses["gs_mw"]).to_numpy()
        self.demand = self.load.copy()
        self.demand[grid.reference[grid.main_island]] += settings.loss
        self.normal_limit = system.ratings.normal
        self.outage_limit = settings.kc * getattr(system.ratings, settings.limit_rating)
        self.risk = self._measure("risk", system.outages.contingencies.probability, settings.normal_weight)
        self.total_severity = self._measure("severity", np.ones(system.outages.count), settings.normal_weight > 0)
        self.gates = self._angle_gates()
        self.move_range = self._move_range()
        each = np.arange(grid.n_units)
        self.injection = sparse.csr_array((np.ones(len(each)), (grid.unit_bus, each)), (grid.n_buses, len(each)))

    def _measure(self, name: str, weight: Array, intact_weight: float) -> Measure:
        weight = np.append(weight, intact_weight)
        slopes = self.system.severity.steepening[0].sum(axis=1)
        if not weight.any() or not slopes.any():
            return Measure(name, weight, 1.0)
        return Measure(name, weight, 1 / float(weight[weight > 0].mean() * np.median(slopes[slopes > 0])))

    def _move_range(self) -> Array:
        """MW by which each unit may move after a contingency."""
        span = self.offers.pmax - self.offers.pmin
        given = self.case.generators["corrective_mw"].to_numpy()[self.grid.unit_rows]
        if self.settings.corrective == 0:
            return np.zeros(len(span))
        return np.minimum(np.where(np.isnan(given), (self.settings.corrective or 0) * span, given), span)

    def _angle_gates(self) -> Gates:
        """An angle difference is the flow over the susceptance, plus the shift."""
        grid, branches = self.grid, self.case.branches
        low, high = (branches[name].to_numpy() for name in ("angmin", "angmax"))
        free = ((low == 0) & (high == 0)) | (not self.settings.angle_limits)
        origin(self.case, "branches").refuse(~free & (low > high), lambda row: "angmin is above angmax. Swap them.")
        low = np.where(free | (low <= -360), -np.inf, low)[grid.branch_rows]
        high = np.where(free | (high >= 360), np.inf, high)[grid.branch_rows]
        limited = np.flatnonzero((np.isfinite(low) | np.isfinite(high)) & (grid.susceptance != 0))
        b, shift = grid.susceptance[limited], grid.shift[limited]
        low, high = (np.abs(b) * (np.radians(limit[limited]) * grid.base_mva - shift) for limit in (low, high))
        weights = sparse.diags_array(np.sign(b)) @ grid.select(limited) if len(b) else grid.select(limited)
        return Gates(np.full(len(b), "angle"), grid.branch_ids[limited], weights, low, high)

    @property
    def corrective(self) -> bool:
        return bool(self.system.outages.count and self.move_range.any())

    @cached_property
    def island_demand(self) -> Array:
        return totals(self.grid.island, self.demand, self.grid.n_islands)

    def imbalance(self) -> Array:
        """By island, the MW of demand above its capacity (positive) or below its least output (negative)."""
        island, size = self.grid.island[self.grid.unit_bus], self.grid.n_islands
        least, most = (totals(island, limit, size) for limit in (self.offers.pmin, self.offers.pmax))
        gap = self.island_demand - self.island_demand.clip(least, most)
        return np.where(np.abs(gap) > 1e-8, gap, 0)

    def can_move(self, weights: sparse.csr_array) -> Array:
        """Whether any balanced change of the controls moves each row of `weights @ point`."""
        free = np.flatnonzero(self.offers.pmin < self.offers.pmax)
        gradient, moves = self.gradient(weights), np.zeros(weights.shape[0], bool)
        for _, own in groups(self.grid.island[self.grid.unit_bus[free]]):
            moves |= np.ptp(gradient[:, free[own]], axis=1) > 1e-6
        return moves

    def firm_rows(self) -> str:
        """The rows that have no slack, in words."""
        return "the unit limits, angle limits" if len(self.gates.ids) else "the unit limits"

    def at_unit_kc(self) -> "Problem":
        """The problem that defines the reference risk."""
        return Problem(self.case, replace(self.settings, kc=1.0), self.system)

    def limit(self, pairs: Pairs) -> Array:
        """The MW that each pair may carry without a slack."""
        return np.where(pairs.state == INTACT, self.normal_limit[pairs.branch], self.outage_limit[pairs.branch])

    def point(self, controls: Array) -> Array:
        """The operating point: the intact flows, then the unit outputs."""
        flows = self.grid.flows(self.injection @ controls - self.demand, self.grid.shift)
        return np.append(flows, controls[: self.grid.n_units])

    def gradient(self, weights: sparse.csr_array) -> Array:
        """The derivative of each row of `weights @ point` by the controls."""
        grid = self.grid
        gradient = grid.adjoint(weights[:, : grid.n_branches])[:, : grid.n_buses] @ self.injection
        gradient[:, : grid.n_units] += weights[:, grid.n_branches :].toarray()
        return gradient


def prepare(case: CaseSource, **settings: Any) -> Problem:
    """Gather the data that the blocks need. Takes a case and settings as `rbscopf.solve` does."""
    return Problem(*configure(case, settings))
