"""The intervals of a commitment as problems: which units are free, which are given, and what cannot be done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case, altered, origin, shared_table
from rbscopf.case.keywords import Keywords
from rbscopf.case.series import Series
from rbscopf.case.settings import Settings
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource, configure, interval_of
from rbscopf.formulation.offers import offers
from rbscopf.formulation.problem import Problem, joined
from rbscopf.formulation.resources.units import Units, ramps
from rbscopf.formulation.system import System, build_system
from rbscopf.formulation.timing import Status, Timing

Edit = Callable[[Case], Case]


class Horizon:
    """In the case of one of its intervals, `committed` means that a unit may be on, and `must_run` that it then is.

    A case without a series has one interval. `edit` changes the case of every interval.
    """

    def __init__(self, case: Case, settings: Settings, edit: Edit = lambda case: case) -> None:
        if case.series.empty:
            if settings.at:
                raise InputError(f"--at needs a series, and {case.name} has none. Give --series FILE.")
            case = altered(case, {"series": pd.DataFrame({"time": [1]})})
        self.settings, self._edit, units = settings, edit, case.generators
        pinned, pins = Series(case).given("committed")
        units.loc[pinned, "must_run"] = True
        units = units.assign(committed=True, initial_hours=Status.of(case).hours)
        self.series = Series(altered(case, {"generators": units}))
        self.times, self.hours = self.series.times, self.series.hours or settings.interval_hours
        self.first = self.series.position(settings.at, "--at") if settings.at else 0
        self._no_series = {"series": case.series.iloc[:0, :1]}
        self.case = edit(altered(case, self._no_series))
        self.pinned = np.isin(np.arange(len(self.case.generators)), pinned)
        self.switchable = ((~self.case.generators["must_run"]) & (self.case.generators["pmax"] > 0)).to_numpy()
        self.status, self.timing = Status.of(self.case), Timing(self.case, self.hours)
        self._system: System | None = None
        for t, column in np.argwhere((pins == 0) & shared_table(case, "generators")["must_run"].to_numpy()[pinned]):
            if self._units(int(t))["pmax"][pinned[column]] > 0:
                problem = f"must run, but the commitment has it off at {self.times[t]}. Change one of the two."
                raise self.error(pinned[column], problem)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{origin(self.case, 'generators').at(row)}: generator {self.timing.ids[row]} {problem}")

    def interval(self, t: int) -> tuple[Case, Settings]:
        case, settings = interval_of(self.series, self.settings, t)
        return self._edit(altered(case, self._no_series)), settings

    def _units(self, t: int) -> pd.DataFrame:
        return self.interval(t)[0].generators

    def system(self, case: Case, settings: Settings) -> System:
        self._system = build_system(case, settings, like=self._system)
        return self._system

    def window(self, span: range) -> "Window":
        cases, settings = zip(*map(self.interval, span), strict=True)
        tables = [case.generators for case in cases]
        pmin, pmax, may, serving = (_by_time(tables, name) for name in ("pmin", "pmax", "committed", "in_service"))
        pmin, pmax = np.where(serving, pmin, 0), np.where(serving, pmax, 0)
        costless, must = self._costless(cases[0]), tables[0]["must_run"].to_numpy()
        may = may & serving & (must | costless | (pmax > 0) | (pmin < 0))
        columns = [{"pmin": pmin[t], "pmax": pmax[t], "committed": may[t]} for t in range(len(span))]
        tables = [
            table.assign(in_service=serving.any(axis=0), **own) for table, own in zip(tables, columns, strict=True)
        ]
        cases = tuple(altered(case, {"generators": table}) for case, table in zip(cases, tables, strict=True))
        systems = [self.system(*pair) for pair in zip(cases, settings, strict=True)]
        in_grid = np.isin(np.arange(len(must)), systems[0].grid.unit_rows)
        plain = (
            costless & (pmin <= 0).all(axis=0) & self._nimble(tables[0], pmin, pmax) & ~_in_outages(systems, len(must))
        )
        free = in_grid & ~must & ~plain & (may & (pmax > 0)).any(axis=0)
        problems = [Problem(*own, free=free) for own in zip(cases, settings, systems, strict=True)]
        return Window(self, span, problems, free, may & in_grid, pmin, pmax)

    def _costless(self, case: Case) -> Array:
        """The units that pay nothing, and promise nothing, by being on at no output."""
        units, timing = case.generators.assign(pmin=0.0, pmax=0.0, committed=True), self.timing
        idling = offers(altered(case, {"generators": units}), np.arange(len(units)), 1).cost_at_pmin
        quick = np.maximum(timing.min_up, timing.min_down) <= self.hours
        return (np.abs(idling) < 1e-9) & (timing.cold_cost == 0) & (timing.stop_cost == 0) & quick & self._rested()

    def _rested(self) -> Array:
        return self.status.on | (-self.status.hours >= self.timing.min_down)

    def _nimble(self, units: pd.DataFrame, pmin: Array, pmax: Array) -> Array:
        """The units that no ramp, and no limit on a start or stop, can hold back."""
        limits = [*ramps(units, self.hours), units["startup_mw"].to_numpy(), units["shutdown_mw"].to_numpy()]
        return np.min(limits, axis=0) >= pmax.max(axis=0) - pmin.min(axis=0)


def _by_time(tables: Sequence[pd.DataFrame], column: str) -> Array:
    return np.array([table[column].to_numpy() for table in tables])


def _involved(system: System) -> Array:
    """The units that a contingency trips, or that make up a lost injection."""
    outages = system.outages
    return (outages.participation > 0) | (outages.contingencies.units.sum(axis=0) > 0)


def _in_outages(systems: Sequence[System], size: int) -> Array:
    """By row of the generators, those that are involved in any of these systems."""
    found = np.zeros(size, bool)
    for system in systems:
        found[system.grid.unit_rows] |= _involved(system)
    return found


@dataclass(frozen=True)
class Window:
    """Intervals that are decided together. `free` is by row of the generators, and the other arrays by time and row."""

    horizon: Horizon
    span: range
    problems: list[Problem]
    free: Array
    may: Array
    pmin: Array
    pmax: Array

    def schedule(self, free_on: Array) -> Array:
        """Every unit's commitment, given the free units'."""
        on = self.may.copy()
        on[:, self.free] = free_on
        return on

    def dispatches(self, on: Array) -> list[Problem]:
        """The problems under this schedule. A flow that a commitment can move counts as controllable."""
        given = []
        for problem, committed in zip(self.problems, on, strict=True):
            case = altered(problem.case, {"generators": problem.case.generators.assign(committed=committed)})
            system = self.horizon.system(case, problem.settings)
            given.append(Problem(case, problem.settings, system, watched=problem.monitored))
        return given

    def require_possible(self, status: Status, opens_run: bool) -> None:
        """Name a unit whose given commitment breaks its own limits. After an outage, one that must run is back."""
        horizon, given = self.horizon, ~self.free
        times, units = horizon.times[self.span], self.problems[0].case.generators
        broken = horizon.timing.too_soon(self.may, self.pmax > 0, status) & given
        broken[int(opens_run) :, ~horizon.pinned] = False
        for t, row in np.argwhere(broken):
            state, column = ("on", "min_down_hours") if self.may[t, row] else ("off", "min_up_hours")
            raise horizon.error(
                row,
                f"must be {state} at {times[t]}, before its {column} of {units[column][row]:g} have passed. "
                f"Change its {'commitment' if horizon.pinned[row] else 'must_run'}, its initial_hours, or that time.",
            )
        starts = self.may & ~np.vstack([status.on, self.may[:-1]])
        stops = self.may & np.vstack([~self.may[1:] & (self.pmax[1:] > 0), np.zeros_like(given)])
        for verb, column, events in (("start", "startup_mw", starts), ("stop", "shutdown_mw", stops)):
            for t, row in np.argwhere(events & given & (units[column].to_numpy() < self.pmin - 1e-6)):
                raise horizon.error(row, f"must {verb} at {times[t]}, but its {column} is below its pmin. Raise it.")
        least = horizon.hours * (self.pmin * self.may * given).sum(axis=0)
        for row in np.flatnonzero(least > units["energy_limit_mwh"].to_numpy() + 1e-6).tolist():
            raise horizon.error(row, f"must make {least[row]:g} MWh, more than its energy_limit_mwh. Raise that.")

    def stuck(self) -> Array:
        """The ids of the free units that can never start, or never stop."""
        units = self.problems[0].case.generators
        limit = np.minimum(units["startup_mw"], units["shutdown_mw"]).to_numpy()
        return units["generator"].to_numpy()[self.free & (limit < self.pmin - 1e-6).all(axis=0)]


def prepare_commitment(case: CaseSource, **settings: Unpack[Keywords]) -> list[Problem]:
    """As `prepare_intervals`, with a variable `on` for each unit that may be switched."""
    loaded, resolved = configure(case, settings)
    horizon = Horizon(loaded, with_storage(resolved))
    window = horizon.window(horizon.series.span(horizon.first, None))
    window.require_possible(horizon.status, True)
    if any(map(depends_on_commitment, window.problems)):
        raise InputError(
            "the flows after the loss of an injection depend on which units are on, so no one linear model states "
            "them. Leave out those contingencies, or use rbscopf.commit."
        )
    if resolved.segments == "exact":
        raise InputError("whole units need a linear model. Give a number of segments, or use rbscopf.commit.")
    return joined(window.problems, {Units.name: horizon.status.outputs})


def with_storage(settings: Settings) -> Settings:
    return replace(settings, storage="on") if settings.storage == "commit" else settings


def depends_on_commitment(problem: Problem) -> bool:
    return bool((problem.free & _involved(problem.system)).any())
