"""A case and its settings as the arrays that the equations use."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case
from rbscopf.case.selectors import select
from rbscopf.case.settings import Settings
from rbscopf.formats.load import CaseSource, configure_interval
from rbscopf.formulation.controls import Controls
from rbscopf.formulation.offers import Offers, offers
from rbscopf.formulation.reserves import Reserves
from rbscopf.formulation.system import System, build_system
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.risk.probability import scaled_probability


@dataclass(frozen=True)
class Measure:
    """A weighted sum of severities: a weight per contingency, then the intact state's.

    Risk is tiny in its own units. `scale` brings its rows to about one per MW, well clear of
    the solver's tolerances.
    """

    name: str
    weight: Array
    scale: float


class Problem:
    """One interval's dispatch problem. `low` and `high` bound the controls, ramp limits included."""

    def __init__(self, case: Case, settings: Settings, system: System | None = None) -> None:
        self.case, self.settings = case, settings
        self.system = system = system or build_system(case, settings)
        self.grid, self.gates = system.grid, system.gates
        buses, self.units = case.buses, case.generators.iloc[self.grid.unit_rows]
        self.offers: Offers = offers(case, self.grid.unit_rows, settings.segments)
        self.load = (buses["load_mw"].to_numpy() * settings.scale_load + buses["gs_mw"].to_numpy())[self.grid.bus_rows]
        self.controls = Controls(case, settings, system, self.offers, self.load)
        self.low, self.high = self.controls.low, self.controls.high
        self.demand = self.load + self.controls.fixed_loss
        self.island_demand = totals(self.grid.island, self.demand, self.grid.n_islands)
        self.reserves = Reserves(case, self.grid, self.offers) if len(case.reserves) else None
        self.margins = np.zeros((2, self.grid.n_branches))
        self._set_limits()
        probability = scaled_probability(case, self.grid, system.outages.contingencies, settings)
        self.risk = self._measure("risk", probability, settings.normal_weight)
        self.total_severity = self._measure("severity", np.ones(len(probability)), settings.normal_weight > 0)
        self.move_range = self._move_range()
        self.corrective = bool(system.outages.count and self.move_range.any())
        self.loss_point: Array | None = None  # the flows at which losses are linearised, if they are

    def _set_limits(self) -> None:
        settings, kc = self.settings, np.full(self.grid.n_branches, self.settings.kc)
        for branches, _, value in select(self.case, "kc_by", settings.kc_by) if settings.kc_by else ():
            kc[branches[self.grid.branch_rows]] = value
        limits = self.system.ratings.normal, kc * getattr(self.system.ratings, settings.limit_rating)
        self.normal_limit, self.outage_limit = (limits - self.margins).clip(0)

    def _measure(self, name: str, weight: Array, intact_weight: float) -> Measure:
        weight = np.append(weight, intact_weight)
        slopes = self.system.severity.steepening[0].sum(axis=1)
        if not weight.any() or not slopes.any():
            return Measure(name, weight, 1.0)
        return Measure(name, weight, 1 / float(weight[weight > 0].mean() * np.median(slopes[slopes > 0])))

    def _move_range(self) -> Array:
        """MW by which each unit may move after a contingency."""
        span, given = self.offers.pmax - self.offers.pmin, self.units["corrective_mw"].to_numpy()
        if self.settings.corrective == 0:
            return np.zeros(len(span))
        return np.minimum(np.where(np.isnan(given), (self.settings.corrective or 0) * span, given), span)

    def with_security(self, **changes: Any) -> "Problem":
        """The same problem with other settings of K_C or of the risk limit."""
        changed = copy(self)
        changed.settings = replace(self.settings, **changes)
        changed._set_limits()
        return changed

    def with_margins(self, margins: Array) -> "Problem":
        """The same problem with these MW taken off each branch's intact limit (row 0) and post-contingency limit."""
        changed = copy(self)
        changed.margins = margins
        changed._set_limits()
        return changed

    def scopf(self) -> "Problem":
        """The problem that defines the reference risk."""
        return self.with_security(mode=None, kc=1.0, kc_by=None, kr=None, risk_limit=None, risk_price=None)

    @property
    def at_unit_kc(self) -> bool:
        return self.settings.kc == 1 and not self.settings.kc_by

    def ramp_mw(self) -> Array:
        """How far each unit can move in an interval; infinite if it has no rate, or is off."""
        rate = self.units["ramp_mw_per_min"].to_numpy() * 60 * self.settings.interval_hours
        return np.where(self.units["committed"].to_numpy() & ~np.isnan(rate), rate, np.inf)

    def following(self, before: Array, intervals: int = 1) -> "Problem":
        """The problem with each unit held within a ramp of its last output (NaN if it was off).

        Where a unit's limits have moved further than it can ramp, the limits win.
        """
        changed, units, ramp = copy(self), self.controls.span["p"], intervals * self.ramp_mw()
        changed.low, changed.high = self.controls.low.copy(), self.controls.high.copy()
        changed.low[units] = np.fmax(before - ramp, -np.inf).clip(self.offers.pmin, self.offers.pmax)
        changed.high[units] = np.fmin(before + ramp, np.inf).clip(self.offers.pmin, self.offers.pmax)
        return changed

    def linearised(self, flows: Array) -> "Problem":
        changed = copy(self)
        changed.loss_point = flows
        return changed

    def supply(self) -> sparse.csr_array:
        """MW into each island per unit of each control."""
        grid = self.grid
        return (
            sparse.csr_array((np.ones(grid.n_buses), (grid.island, np.arange(grid.n_buses)))) @ self.controls.injection
        )

    def imbalance(self) -> Array:
        """By island, the MW of demand above the most that can be supplied (positive) or below the least."""
        supply, low = self.supply().tocoo(), self.low.copy()
        low[self.controls.span["loss"]] = 0
        ends = supply.data * low[supply.col], supply.data * self.high[supply.col]
        least, most = (totals(supply.row, side(*ends), self.grid.n_islands) for side in (np.minimum, np.maximum))
        gap = self.island_demand - self.island_demand.clip(least, most)
        return np.where(np.abs(gap) > 1e-8, gap, 0)

    def can_move(self, weights: sparse.csr_array) -> Array:
        """Whether any balanced change of the controls moves each row of `weights @ point`."""
        free = self.low < self.high
        free[self.controls.span["loss"]] = False
        gradient, supply = self.gradient(weights)[:, free], self.supply()[:, free].toarray()
        balancing = np.linalg.lstsq(supply.T, gradient.T, rcond=None)[0].T @ supply
        return np.abs(gradient - balancing).max(axis=1, initial=0) > 1e-6

    def limit(self, pairs: Pairs) -> Array:
        """The MW that each pair may carry without a slack."""
        return np.where(pairs.state == INTACT, self.normal_limit[pairs.branch], self.outage_limit[pairs.branch])

    def point(self, values: Array) -> Array:
        """The operating point for values of the controls: the intact flows, then the unit outputs."""
        controls = self.controls
        flows = self.grid.flows(controls.injection @ values - self.demand, controls.shifting @ values + controls.shift)
        return np.append(flows, values[: self.grid.n_units])

    def gradient(self, weights: sparse.csr_array) -> Array:
        """The derivative of each row of `weights @ point` by the controls."""
        grid, controls, on_flows = self.grid, self.controls, weights[:, : self.grid.n_branches]
        adjoint = grid.adjoint(on_flows)
        gradient = adjoint[:, : grid.n_buses] @ controls.injection
        gradient[:, : grid.n_units] += weights[:, grid.n_branches :].toarray()
        if controls.shifting.nnz:
            gradient += adjoint @ (grid.flow_map.T @ controls.shifting)
            gradient -= (on_flows @ sparse.diags_array(grid.susceptance) @ controls.shifting).toarray()
        return gradient

    def served(self, values: Array) -> Array:
        """The load that is not shed, by bus."""
        return self.load - totals(self.controls.kinds["shed"].at, values[self.controls.span["shed"]], len(self.load))

    def losses(self, flows: Array) -> Array:
        """Resistive loss in MW, for each island that has a loss control."""
        grid = self.grid
        return totals(grid.island[grid.start], grid.loss_per_mw2 * flows**2, grid.n_islands)[
            self.controls.kinds["loss"].at
        ]

    def loss_mismatch(self, values: Array) -> float:
        """The most MW by which the loss that these controls supply misses the loss of their flows."""
        drawn = values[self.controls.span["loss"]]
        if not len(drawn):
            return 0.0
        return float(np.abs(self.losses(self.point(values)[: self.grid.n_branches]) - drawn).max())

    def loss_factors(self, flows: Array) -> sparse.csr_array:
        """The derivative of those losses by the operating point, a row each."""
        grid = self.grid
        where = (grid.island[grid.start], np.arange(grid.n_branches))
        factors = sparse.csr_array(
            (2 * grid.loss_per_mw2 * flows, where), (grid.n_islands, grid.n_branches + grid.n_units)
        )
        return factors[self.controls.kinds["loss"].at]


def prepare(case: CaseSource, **settings: Any) -> Problem:
    """Gather the data that the blocks need. Takes a case and settings as `rbscopf.solve` does."""
    return Problem(*configure_interval(case, settings))
