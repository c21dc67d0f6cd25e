"""How much load each state loses in AC, with remedial actions or without (PSERC chapter 8).

A state loses nothing if a trial operating point keeps every limit in its power flow. The others need the optimiser.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rbscopf.arrays import Array, batches
from rbscopf.case.options import AcOptions
from rbscopf.errors import SolverError
from rbscopf.formulation.ac_states import OVERLOAD_MVA, VOLTAGE_PU
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_flow import AcFlow, Loading, Solution
from rbscopf.network.ac_grid import SetPoints
from rbscopf.network.contingencies import split
from rbscopf.reliability.components import DOWN, Components
from rbscopf.reliability.evaluation import Evaluator
from rbscopf.reliability.loads import Loads
from rbscopf.solvers.ac.actions import equipment
from rbscopf.solvers.ac.interior import solver
from rbscopf.solvers.ac.mending import Means, Trouble
from rbscopf.solvers.ac.remedy import Remedy, mend

BATCH, MOST_KNOWN = 256, 20_000_000  # states, and entries of the answers that are kept


class Outage(NamedTuple):
    """A state as the network sees it. `capacity` is MW by unit, or -1 for one that is down."""

    capacity: bytes
    closed: bytes
    alive: bytes
    period: int


class Trial(NamedTuple):
    """An operating point: its MW by unit in proportion, its set points, and its intact power flow at the peak."""

    pattern: Array
    flow: AcFlow
    peak: Solution | None


class Outcome(NamedTuple):
    """Of one power flow. It is `short` if load is cut off or capacity lacks."""

    overloaded: Array
    voltage: bool = False
    unsolved: bool = False
    short: bool = False
    slack_within_limits: bool = False

    @property
    def failed(self) -> bool:
        return bool(self.overloaded.any()) or self.voltage or self.unsolved or self.short

    @property
    def is_proof(self) -> bool:
        """That no load need be shed. Unlike a power flow, a remedy keeps the reference bus's reactive limits."""
        return self.slack_within_limits and not self.failed


class AcEvaluator(Evaluator):
    """Without `remedies`, a state that fails loses all its load. `own_holds` says if the case's point is used."""

    def __init__(
        self, problem: Problem, parts: Components, loads: Loads, shares: Array, rating: str, remedies: bool
    ) -> None:
        solver()
        super().__init__(problem, parts, loads, shares, "dc", rating)
        self.batch, self.monotone, self._remedies = BATCH, loads.proportional, remedies
        units, values = problem.units, np.concatenate([own.as_given() for own in problem.resources])
        values[: len(units)] = 0
        self._dispatch = Dispatch(problem, values)
        flow, self._idle = self._dispatch.ac_flow(AcOptions())
        limits, dials = self._dispatch.voltage_limits(AcOptions()), equipment(self._dispatch, flow.ac)
        self._means, self._nominal = Means(problem, flow.ac, limits, dials, shares), problem.complex_load
        self._shunts, mw = problem.load - self._nominal.real, units["mw"].fillna(0).to_numpy().clip(0)
        alike = units[["bus", "pmax", "mw", "mvar", "qmin", "qmax", "vm", "regulated_bus"]].astype(str)
        self._kind = alike.groupby(list(alike), sort=False).ngroup().to_numpy()
        self._peak = self._outages(np.zeros((1, len(parts)), np.int8), np.array([loads.total.argmax()]))[0]
        self._trials = self._choose_trials(Trial(mw if mw.any() else loads.capacity.max(axis=0), flow, None))
        kept = lru_cache(MOST_KNOWN // (4 * self.grid.n_buses + self.grid.n_branches))
        self._usual, self._lost = kept(lambda outage: self._outcome(self._trials[0], outage)), kept(self._cut)

    def _choose_trials(self, own: Trial) -> list[Trial]:
        """The case's own point, if it holds at the intact peak, and one that lies well within every limit there."""
        own = own._replace(peak=self._solution(own, self._peak))
        trials, self.own_holds = [own], not self._outcome(own, self._peak).failed
        found = mend(replace(self._means, equipment={}), self._trouble(self._peak), counted=False)
        if found and not found.shed.any() and not found.lacking:
            mvar = own.flow.ac.fixed_q * self.grid.base_mva
            chosen = replace(self._dispatch, set_points=SetPoints(found.vm, np.zeros(len(found.vm)), mvar))
            safe = Trial(found.output * self.grid.base_mva, chosen.ac_flow(AcOptions())[0], None)
            trials.insert(int(self.own_holds), safe._replace(peak=self._solution(safe, self._peak)))
        return trials

    def _outages(self, states: Array, periods: Array) -> list[Outage]:
        """Like units are put in one order, so that it does not matter which of them is out."""
        parts, down = self.parts, states == DOWN
        capacity = np.where(down @ parts.units == 0, self._capacity(states, periods), -1.0)
        places = np.argsort(self._kind, kind="stable")
        order = np.lexsort((capacity, np.broadcast_to(self._kind, capacity.shape)))
        capacity[:, places] = np.take_along_axis(capacity, order, axis=1)
        rows = zip(capacity, down @ parts.branches == 0, down @ parts.buses == 0, periods.tolist(), strict=True)
        return [Outage(mw.tobytes(), closed.tobytes(), alive.tobytes(), period) for mw, closed, alive, period in rows]

    def _loading(self, outage: Outage) -> tuple[Loading, Array, Array]:
        """With no output yet. Also the complex load and the units' capacities, in per unit. Mvar go with MW."""
        base, nominal, capacity = self.grid.base_mva, self._nominal, np.frombuffer(outage.capacity)
        mw, alive = self.loads.mw[outage.period] - self._shunts, np.frombuffer(outage.alive, bool)
        overall = np.full(len(mw), mw.sum() / (nominal.real.sum() or 1))
        load = (mw + 1j * nominal.imag * np.divide(mw, nominal.real, out=overall, where=nominal.real != 0)) / base
        running, closed = (capacity >= 0) & alive[self.grid.unit_bus], np.frombuffer(outage.closed, bool)
        demand, varying = self._idle.demand + load - nominal / base, self._means.ac.varying(load)
        return (
            Loading(0 * capacity, demand, running, closed, alive, varying=varying),
            load,
            capacity.clip(0) * running / base,
        )

    def _solution(self, trial: Trial, outage: Outage) -> Solution | None:
        """The largest part of the network, with the pattern scaled to its load. Spare capacity gives the rest."""
        grid, (loading, _, capacity) = self.grid, self._loading(outage)
        out = np.flatnonzero(~(loading.closed & loading.alive[grid.start] & loading.alive[grid.end]))
        alive = loading.alive & ~np.isin(np.arange(grid.n_buses), split(grid, out, 1.0 * loading.alive).dead)
        running = loading.running & alive[grid.unit_bus]
        pattern, flow = trial.pattern * running, copy(trial.flow)
        needed = np.bincount(grid.island, loading.demand.real * alive)[grid.island[grid.unit_bus]].clip(0)
        whole = np.bincount(grid.island[grid.unit_bus], trial.pattern)[grid.island[grid.unit_bus]].clip(1e-9)
        p = np.minimum(capacity, pattern * needed / whole)
        flow.participation = (capacity * running - p) + 1e-12 * running
        short = needed - np.bincount(grid.island[grid.unit_bus], p)[grid.island[grid.unit_bus]]
        loading = replace(loading, p=p + flow.shares(running) * short, running=running, alive=alive)
        found = flow.warm(loading, trial.peak) if trial.peak else flow.cold(loading)
        return found and flow.settled(found)

    def _outcome(self, trial: Trial, outage: Outage) -> Outcome:
        (_, load, capacity), state, none = self._loading(outage), self._solution(trial, outage), np.zeros(0, int)
        if state is None:
            return Outcome(none, unsolved=True)
        low, high = self._means.voltages
        voltage = ((state.vm < low - VOLTAGE_PU) | (state.vm > high + VOLTAGE_PU)).any()
        short = (load.real[~state.equations.alive] > 0).any() or (state.loading.p > capacity + 1e-9).any()
        within = (state.mvar_beyond < 1e-6).all()
        return Outcome(
            1 + np.flatnonzero(state.mva > self.rating + OVERLOAD_MVA), bool(voltage), False, bool(short), bool(within)
        )

    def _trouble(self, outage: Outage) -> Trouble:
        (loading, load, capacity), size = self._loading(outage), self.grid.n_buses
        p, x = capacity * min(1, load.real.sum() / (capacity.sum() or 1)), np.append(np.zeros(size), np.ones(size))
        rating = self.rating / self.grid.base_mva
        return Trouble(replace(loading, p=p), load, 0 * capacity, capacity, capacity, rating, x, np.zeros(size, int))

    def _cut(self, outage: Outage) -> tuple[Array, Array, bool, bool] | None:
        """MW by [class, bus], relief, whether the optimiser ran, and whether a mismatch is left. None if no loss."""
        _, load, capacity = self._loading(outage)
        mw, relief = load.real.clip(0) * self.grid.base_mva, np.zeros(len(self.rating))
        is_short = capacity.sum() < load.real.sum()
        if not self._remedies:
            return (mw * self._shares, relief, False, False) if is_short or self._usual(outage).failed else None
        others = (self._outcome(trial, outage) for trial in self._trials[1:])
        if not is_short and (self._usual(outage).is_proof or any(own.is_proof for own in others)):
            return None
        found: Remedy | None = mend(self._means, self._trouble(outage), counted=False)
        if found is None:
            raise SolverError(
                "the interior-point solver failed on a state's remedy. Look for a rating that no voltages can meet."
            )
        gone = ~found.alive | (found.mismatch.real > 0) | (found.mismatch.imag != 0)
        return np.where(gone, mw * self._shares, found.shed), found.relief, True, bool(found.lacking)

    def _cuts(self, states: Array, periods: Array, shortcuts: bool) -> tuple[Array, Array]:
        cut, relief = np.zeros((len(states), 3, self.grid.n_buses)), np.zeros((len(states), len(self.rating)))
        self.solved[0] += len(states)
        for row, outage in enumerate(self._outages(states, periods)):
            self._check_time()
            if found := self._lost(outage):
                cut[row], relief[row] = found[:2]
                self.solved[1:] += found[2:]
        return cut, relief

    def overloads(self, states: Array, periods: Array) -> Iterator[tuple[Array, Array]]:
        """As in DC, with two more columns: whether a voltage breaks its limits, and whether there is no power flow."""
        for rows in batches(np.arange(len(states)), self.batch):
            found = np.zeros((len(rows), len(self.rating) + 3), bool)
            for row, outage in enumerate(self._outages(states[rows], periods[rows])):
                outcome = self._usual(outage)
                found[row, outcome.overloaded] = True
                found[row, [0, -2, -1]] = len(outcome.overloaded), outcome.voltage, outcome.unsolved
            yield rows, found
