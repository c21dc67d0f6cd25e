"""A case and its settings as the arrays that the equations use."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, Unpack

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case
from rbscopf.case.keywords import Keywords
from rbscopf.case.selectors import select
from rbscopf.case.settings import Settings
from rbscopf.formats.load import CaseSource, configure_interval, configure_series, interval_of
from rbscopf.formulation.controls import Controls, bounds
from rbscopf.formulation.monitoring import monitored
from rbscopf.formulation.offers import Offers, offers, offers_from_below
from rbscopf.formulation.resources import RESOURCES
from rbscopf.formulation.resources.base import Beyond, Inputs, Resource
from rbscopf.formulation.resources.losses import Losses
from rbscopf.formulation.resources.reserves import Reserves
from rbscopf.formulation.resources.storage import Storage
from rbscopf.formulation.resources.units import Units
from rbscopf.formulation.system import System, build_system, participation
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.risk.probability import scaled_probability
from rbscopf.risk.severity import Severity

Own = TypeVar("Own", bound=Resource)
States = dict[str, Any]  # what each resource carries from one interval to the next


@dataclass(frozen=True)
class Measure:
    """A weighted sum of severities: a weight per contingency, then the intact state's.

    Risk is tiny in its own units. `scale` brings its rows to about one per MW, well clear of
    the solver's tolerances.
    """

    name: str
    weight: Array
    scale: float


def row_scale(weight: Array, severity: Severity) -> float:
    """The `scale` of a Measure with these weights."""
    slopes = severity.steepening[0].sum(axis=1)
    if not weight.any() or not slopes.any():
        return 1.0
    return 1 / float(weight[weight > 0].mean() * np.median(slopes[slopes > 0]))


class Problem:
    """One interval's dispatch problem. `low` and `high` bound the controls, ramp limits included."""

    def __init__(
        self,
        case: Case,
        settings: Settings,
        system: System | None = None,
        free: Array | None = None,
        watched: Array | None = None,
    ) -> None:
        """`free` marks the generators' rows that a commitment decides. `watched` replaces the setting `monitor`."""
        self.case, self.settings = case, settings
        self.system = system = system or build_system(case, settings)
        self.grid = grid = system.grid
        self.gates = system.gates
        buses, self.units = case.buses, case.generators.iloc[grid.unit_rows]
        stated = offers if free is None else offers_from_below
        self.offers: Offers = stated(case, grid.unit_rows, settings.segments)
        self.load = (buses["load_mw"].to_numpy() * settings.scale_load + buses["gs_mw"].to_numpy())[grid.bus_rows]
        self.decided = watched is not None  # whether a commitment has chosen the units that are on
        self.free = np.zeros(grid.n_units, bool) if free is None else free[grid.unit_rows]
        inputs = Inputs(case, settings, system, self.units, self.offers, self.load, self.free)
        self.resources = [kind(inputs) for kind in RESOURCES]
        self.controls = Controls(grid, self.resources)
        self.low, self.high = self.controls.low, self.controls.high
        self.demand = self.load - self.controls.fixed
        self.demand[grid.reference[grid.main_island]] += settings.loss
        self.island_demand = totals(grid.island, self.demand, grid.n_islands)
        self.monitored = monitored(case, settings.monitor, system, self.controls) if watched is None else watched
        self.severity = system.severity.only(self.monitored)
        self.margins = np.zeros((2, grid.n_branches))
        self._set_limits()
        probability = scaled_probability(case, grid, system.outages.contingencies, settings)
        self.risk = self._measure("risk", probability, settings.normal_weight)
        self.total_severity = self._measure("severity", np.ones(len(probability)), settings.normal_weight > 0)
        self.move_range = self.generators.move_range
        self.corrective = bool(system.outages.count and self.move_range.any())
        self.loss_point: Array | None = None  # the flows at which losses are linearised, if they are

    def resource(self, kind: type[Own]) -> Own:
        return next(resource for resource in self.resources if isinstance(resource, kind))

    @property
    def generators(self) -> Units:
        return self.resource(Units)

    @property
    def reserves(self) -> Reserves | None:
        reserves = self.resource(Reserves)
        return reserves if len(reserves.requirements) else None

    @cached_property
    def participation(self) -> Array:
        return participation(self.case, self.grid)

    @cached_property
    def complex_load(self) -> Array:
        """MVA by bus at 1 per unit, without the shunts."""
        buses = self.case.buses.iloc[self.grid.bus_rows]
        return (buses["load_mw"] + 1j * buses["load_mvar"].fillna(0)).to_numpy() * self.settings.scale_load

    def _set_limits(self) -> None:
        settings, kc = self.settings, np.full(self.grid.n_branches, self.settings.kc)
        if settings.kc_by:
            for branches, _, value in select(self.case, "kc_by", settings.kc_by):
                kc[branches[self.grid.branch_rows]] = value
        limits = self.system.ratings.normal, kc * getattr(self.system.ratings, settings.limit_rating)
        self.normal_limit, self.outage_limit = np.where(self.monitored, limits - self.margins, np.inf).clip(0)
        self.kc = kc

    def _measure(self, name: str, weight: Array, intact_weight: float) -> Measure:
        weight = np.append(weight, intact_weight)
        return Measure(name, weight, row_scale(weight, self.system.severity))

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

    def relaxed(self, branches: Array, gates: Array) -> "Problem":
        """The same problem with these MW added to the branches' limits, as in `with_margins`, and to the gates'."""
        changed = self.with_margins(self.margins - branches)
        if gates.any():
            changed.gates = replace(self.gates, low=self.gates.low - gates, high=self.gates.high + gates)
        return changed

    def scopf(self) -> "Problem":
        """The problem that defines the reference risk."""
        return self.with_security(mode=None, kc=1.0, kc_by=None, kr=None, risk_limit=None, risk_price=None)

    @property
    def at_unit_kc(self) -> bool:
        return self.settings.kc == 1 and not self.settings.kc_by

    def carry(self, values: Array, variables: dict[str, Array]) -> States:
        """What these values of the controls, and of the resources' variables, leave for the next interval."""
        return {own.name: own.carry(values[self.controls.span[own.name]], variables) for own in self.resources}

    def steering(self, values: Array) -> float:
        """The $/h of the stated cost that only steers a window, and that nobody pays."""
        return float((np.concatenate([own.controls.cost for own in self.resources]) - self.controls.cost) @ values)

    def overlap(self, values: Array) -> Array:
        """By store, the MW that it charges and discharges at once."""
        return self.resource(Storage).overlap(values[self.controls.span[Storage.name]])

    def following(self, states: States, intervals: int = 1) -> "Problem":
        """The problem started from the states of so many intervals ago. With none, it is a run's first."""
        changed = copy(self)
        changed.resources = [own.following(states.get(own.name), intervals) for own in self.resources]
        changed.low, changed.high = bounds(changed.resources)
        return changed

    def linearised(self, flows: Array) -> "Problem":
        """The problem with each loss held to its tangent at these flows."""
        factors, changed = self.loss_factors(flows), copy(self)
        offset = factors @ self.point(np.zeros(len(self.low))) - self.losses(flows)
        losses = self.resource(Losses).linearised(self.controls.names, self.controls.gradient(factors), offset)
        changed.resources = [losses if isinstance(own, Losses) else own for own in self.resources]
        changed.loss_point = flows
        return changed

    def imbalance(self) -> Array:
        """By island, the MW of demand above the most that can be supplied (positive) or below the least."""
        supply, low = self.controls.supply().tocoo(), self.low.copy()
        low[self.controls.span["loss"]] = 0
        ends = supply.data * low[supply.col], supply.data * self.high[supply.col]
        least, most = (totals(supply.row, side(*ends), self.grid.n_islands) for side in (np.minimum, np.maximum))
        gap = self.island_demand - self.island_demand.clip(least, most)
        return np.where(np.abs(gap) > 1e-8, gap, 0)

    def limit(self, pairs: Pairs) -> Array:
        """The MW that each pair may carry without a slack."""
        return np.where(pairs.state == INTACT, self.normal_limit[pairs.branch], self.outage_limit[pairs.branch])

    def point(self, values: Array) -> Array:
        """The operating point for values of the controls: the intact flows, then the unit outputs."""
        controls = self.controls
        flows = self.grid.flows(controls.injection @ values - self.demand, controls.shifting @ values + controls.shift)
        return np.append(flows, values[: self.grid.n_units])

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


def prepare(case: CaseSource, **settings: Unpack[Keywords]) -> Problem:
    """Gather the data that the blocks need. Takes a case and settings as `rbscopf.solve` does."""
    return Problem(*configure_interval(case, settings))


def prepare_intervals(case: CaseSource, **settings: Unpack[Keywords]) -> list[Problem]:
    """As `prepare`, for each interval of the case's series from `at` on. The first starts from `initial_mw`."""
    _, resolved, series, first = configure_series(case, settings)
    problems: list[Problem] = []
    for t in range(first, len(series.times)):
        interval = interval_of(series, resolved, t)
        problems.append(Problem(*interval, build_system(*interval, like=problems[-1].system if problems else None)))
    return joined(problems, {})


def joined(
    problems: Sequence[Problem], states: States, intervals: int = 1, beyond: Beyond | None = None
) -> list[Problem]:
    """These intervals as one window, which starts from the states of so many intervals ago."""
    window = [problems[0].following(states, intervals), *map(copy, problems[1:])]
    alike = list(zip(*(problem.resources for problem in window), strict=True))
    for t, problem in enumerate(window):
        problem.resources = [own[t].placed(own, t, beyond or Beyond()) for own in alike]
    return window
