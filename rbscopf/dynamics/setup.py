"""A dispatch with its machines: what every study in time starts from."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import notes
from rbscopf.case.dynamic_options import RunOptions, seconds
from rbscopf.case.naming import branch_positions
from rbscopf.dynamics.fleet import fleet_of
from rbscopf.dynamics.start import NO_BUSES, Start
from rbscopf.errors import InputError
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.network.ac_flow import Loading, Solution
from rbscopf.results.dispatch import judged_stamp

STEPS = 4  # toward outputs whose power flow is hard to find
UNSOLVED = (
    "The AC power flow has no solution, so there is no steady state to start from. Check the dispatch with rbscopf "
    "assess, or try --no-q-limits."
)


class Setup:
    """`intact` is None if the network has no AC solution."""

    def __init__(self, dispatch: Dispatch, options: RunOptions) -> None:
        self.dispatch, self.options, self.problem = dispatch, options, dispatch.problem
        self.grid, self.fleet = self.problem.grid, fleet_of(self.problem, options.simplify)
        self.flow, self._loading = dispatch.ac_flow(options)
        self.intact = self.flow.cold(self._loading)

    def __reduce__(self) -> tuple[Any, ...]:
        return Setup, (self.dispatch, self.options)

    @cached_property
    def start(self) -> Start:
        assert self.intact
        return self.checked(Start(self.fleet, self.intact, self.options))

    def checked(self, start: Start) -> Start:
        if start.widest >= self.options.angle_limit:
            raise InputError(
                f"{self.problem.case.name}: with no fault two rotors are already {start.widest:.0f} degrees apart, so "
                f"every run would count as unstable. Give --angle-limit {round(start.widest + 180, -1):.0f}, or check "
                "the machines' reactances and mbase."
            )
        return start

    def started(self, state: Solution | None, watched: Array = NO_BUSES) -> Start | None:
        return Start(self.fleet, state, self.options, watched) if state else None

    @property
    def mw(self) -> Array:
        """Each unit's output as the market sees it, without the AC losses."""
        return self.dispatch.point[self.grid.n_branches :]

    def with_outputs(self, mw: Array) -> Solution | None:
        loading = replace(self._loading, p=mw / self.grid.base_mva)
        return self.flow.cold(loading) or self._stepped_to(loading)

    def _stepped_to(self, loading: Loading) -> Solution | None:
        """From the dispatch, at once or else in steps."""
        if self.intact is None:
            return None
        if found := self.flow.warm(loading, self.intact):
            return found
        found = self.intact
        for p in np.linspace(self._loading.p, loading.p, STEPS + 1)[1:]:
            found = found and self.flow.warm(replace(loading, p=p), found)
        return found

    def without(self, branches: Array, state: Solution | None) -> Solution | None:
        """The power flow after these have been out for a while."""
        if state is None or not len(branches):
            return state
        loading = self.flow.after(state.loading, branches, np.zeros(0, int))
        return self.flow.warm(loading, state) or self.flow.cold(loading)

    def branches(self, names: Sequence[str], flag: str) -> Array:
        return branch_positions(self.grid.branch_ids, self.problem.case.branches, names, flag)

    def seconds(self, time: float | str) -> float:
        return seconds(time, self.fleet.frequency)

    def work(self, runs: float) -> float:
        """Roughly the seconds that so many runs take."""
        return runs * self.options.duration / self.options.step * (1e-6 + 1e-7 * self.grid.n_buses)

    def summary(self, figures: dict[str, Any], warnings: list[str], said: list[str]) -> dict[str, Any]:
        """A study's figures, with all that must be said of its input and how it was made."""
        warnings = [*warnings, *self.fleet.changes]
        messages = [*warnings, *said, *self.dispatch.remarks(), *notes(self.problem.case)]
        told = {"messages": messages, "warnings": len(warnings)}
        return {"case": self.problem.case.name, **figures, **told, **judged_stamp(self.dispatch, self.options)}
