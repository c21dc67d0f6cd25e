"""For each contingency that breaks a limit or has no power flow, the least action that mends it (PSERC chapter 6)."""

from dataclasses import replace
from itertools import combinations
from typing import Any, Unpack

import numpy as np

from rbscopf.arrays import Array, batches, totals
from rbscopf.case.keywords import RemedyKeywords
from rbscopf.case.options import RemedyOptions
from rbscopf.formats.load import CaseSource
from rbscopf.formulation.ac_states import OVERLOAD_MVA, AcStates
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.network.ac_flow import Loading, Solution
from rbscopf.network.outages import INTACT
from rbscopf.reliability.loads import class_shares
from rbscopf.results.dispatch import dispatch_of, judged_stamp, options_for
from rbscopf.results.messages import remarks
from rbscopf.results.remedies import Mended, Remedies, remedy_findings, remedy_tables
from rbscopf.results.saved import Source
from rbscopf.solvers.ac.actions import equipment
from rbscopf.solvers.ac.interior import solver
from rbscopf.solvers.ac.mending import Means, Trouble, within_limits
from rbscopf.solvers.ac.remedy import mend
from rbscopf.workers import in_order

SECONDS_PER_BUS = 1e-3  # roughly, of one remedy


def remedy(case: CaseSource, dispatch: Source | None = None, **settings: Unpack[RemedyKeywords]) -> Remedies:
    """Mend each contingency of a dispatch in AC: the case's own, or a Result or its folder.

    Each flag of `rbscopf remedy` is a keyword.
    """
    given: dict[str, Any] = dict(settings)
    options = options_for(RemedyOptions, dispatch, given)
    solver()
    judged = replace(dispatch_of(case, dispatch, given, options.slack), moves={})
    notes: list[str] = []
    problem, count = judged.problem, judged.problem.system.outages.count
    operator = Operator(judged, options, class_shares(problem, options.priorities, notes))
    states: list[tuple[int, ...]] = [(INTACT,), *((k,) for k in range(count))]
    if options.pairs:
        states += combinations(range(count), 2)
    tasks = [([states[i] for i in batch],) for batch in batches(np.arange(len(states)), 4)]
    seconds = SECONDS_PER_BUS * problem.grid.n_buses * len(states)
    mended = [
        own
        for part in in_order(Operator.mend_all, operator, tasks, problem.settings.jobs, seconds, "remedies")
        for own in part
    ]
    tables = remedy_tables(problem, mended)
    summary = {"case": problem.case.name, **remedy_findings(tables)}
    summary["messages"] += judged.remarks() + operator.remarks() + notes + remarks(problem, "ac")
    return Remedies(summary | judged_stamp(judged, options), tables, case=problem.case)


class Operator(AcStates):
    """`shares` are those of the load, by [class, bus]."""

    def __init__(self, dispatch: Dispatch, options: RemedyOptions, shares: Array) -> None:
        super().__init__(dispatch, options)
        problem, ac = self.problem, self.flow.ac
        self._means = Means(problem, ac, (self.low, self.high), equipment(dispatch, ac), shares)
        self._load, self._rating = dispatch.demand()[1] / ac.base, getattr(problem.system.ratings, options.rating)
        says_how_far = problem.settings.corrective is not None or problem.units["corrective_mw"].notna().any()
        self._reach = problem.move_range if says_how_far else np.full(problem.grid.n_units, np.inf)

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.dispatch, self.options, self._means.shares)

    def mend_all(self, states: list[tuple[int, ...]]) -> list[Mended]:
        return [self._mend(own) for own in states]

    def _mend(self, lost: tuple[int, ...]) -> Mended:
        loading, state = self.after(*lost)
        if self.intact is None:
            loading = self._balanced(self.loading_after(*lost))
        state = state and self._capped(state)
        rating = self.problem.system.ratings.normal if lost == (INTACT,) else self._rating
        fault, offers, base = self._fault(state, rating), self.problem.offers, self.flow.ac.base
        remedy, alive = None, state.equations.alive if state else loading.alive
        if fault != "ok":
            start = state or self.intact
            held = state.held if state else np.zeros(len(alive), int)
            x = start.x if start else np.append(np.zeros(len(alive)), np.ones(len(alive)))
            pmin, pmax, reach, limit = (own / base for own in (offers.pmin, offers.pmax, self._reach, rating))
            remedy = mend(
                self._means, Trouble(state.settled if state else loading, self._load, pmin, pmax, reach, limit, x, held)
            )
            alive = remedy.alive if remedy else alive
        return Mended(lost, fault, float(self._load.real.clip(0) @ ~alive) * base, remedy)

    def _capped(self, state: Solution) -> Solution | None:
        """A power flow shares out what was lost with no regard to the units' limits. Here they stop at them."""
        assert self.intact
        grid, offers, loading = self.problem.grid, self.problem.offers, state.settled
        low, high = (np.where(loading.running, own, 0) / grid.base_mva for own in (offers.pmin, offers.pmax))
        before = loading.p * loading.running
        p, _ = within_limits(before, low, high, self.problem.participation, grid.island[grid.unit_bus])
        if np.abs(p - before).max(initial=0) * grid.base_mva < OVERLOAD_MVA:
            return state
        return self.flow.warm(replace(loading, p=p), self.intact)

    def remarks(self) -> list[str]:
        ac, state = self.flow.ac, self.intact
        if state is None or not ac.q_limits:
            return []
        beyond = state.mvar_beyond[ac.grid.reference].max() * ac.base
        if beyond < 0.1:
            return []
        return [
            f"With nothing out, the reference bus is {beyond:.1f} Mvar past its units' reactive limits. That alone is "
            "no fault, but each remedy also brings it within them, if need be by shedding. Check its qmin and qmax."
        ]

    def _balanced(self, loading: Loading) -> Loading:
        """Without any power flow to go by, the units first meet the load by participation."""
        grid = self.problem.grid
        island, drawn = grid.island[grid.unit_bus], (loading.demand + self.flow.ac.shunt).real * loading.alive
        short = totals(grid.island, drawn, grid.n_islands) - totals(island, loading.p * loading.running, grid.n_islands)
        return replace(loading, p=loading.p + self.flow.shares(loading.running) * short[island])

    def _fault(self, state: Solution | None, rating: Array) -> str:
        if state is None:
            return "unsolved"
        if (state.mva > rating + OVERLOAD_MVA).any():
            return "overload"
        if len(self.outside(state)):
            return "voltage"
        grid, loading = self.problem.grid, state.settled
        spare = (self.problem.offers.pmax - loading.p * grid.base_mva) * loading.running
        return "capacity" if (totals(grid.island[grid.unit_bus], spare, grid.n_islands) < -OVERLOAD_MVA).any() else "ok"
