"""A full AC N-1 of a dispatch: what it truly does, whatever a program believes."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rbscopf.arrays import Array, batches, ranges
from rbscopf.formulation.ac_limits import MVA_PER_PU, AcLimits
from rbscopf.formulation.ac_states import OVERLOAD_MVA, VOLTAGE_PU, AcStates, flow_seconds
from rbscopf.network.ac_flow import Loading, Solution
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.workers import WORTH_PROCESSES, in_order

MOST_KEPT = 500_000  # buses, over all states
WORST = 3  # states for each limit that is broken; one that is only near has its worst
COLLAPSE = 0.1 * MVA_PER_PU  # below a voltage's limit
NEAR_FLOW, NEAR_KNEE = 0.85, 0.95  # shares of a limit, and of where severity starts
NEAR_VOLTAGE = 0.015 * MVA_PER_PU
STIFFNESS = 0.05 * MVA_PER_PU  # roughly how far a voltage moves per unit of reactive power


class Thresholds(NamedTuple):
    """By gauge, the levels from which a state is recorded: always, if among the worst, and for no one's limit."""

    stressed: Array
    near: Array
    unmonitored: Array


class KeptStates(AcStates):
    """The states are solved once for the survey, and kept for their derivatives if they are small enough."""

    @cached_property
    def _kept(self) -> dict[tuple[int, ...], tuple[Loading, Solution | None]]:
        return {}

    def after(self, *states: int) -> tuple[Loading, Solution | None]:
        loading, state = self._kept.get(states) or super().after(*states)
        if len(self._kept) * self.problem.grid.n_buses < MOST_KEPT:
            self._kept[states] = loading, state
        return loading, state and replace(state)  # a copy, whose factors are not kept with it


def leading(pairs: Pairs, groups: Array, count: int) -> Pairs:
    """The pairs of highest value in each group."""
    order = np.lexsort((-pairs.value, groups))
    sizes = np.unique(groups, return_counts=True)[1]
    return pairs[order[ranges(np.zeros(len(sizes), int), sizes) < count]]


def shared_out(work: Callable[..., Any], states: AcStates, tasks: list[Any], flows: int, title: str) -> list[Any]:
    """Work that costs as much as so many power flows. Processes start anew each round, so only long work gets any."""
    seconds = flow_seconds(states.problem, flows)
    jobs = states.problem.settings.jobs if seconds > WORTH_PROCESSES else 1
    return in_order(work, states, tasks, jobs, seconds, title)


class Survey:
    """Pairs are of a gauge and a state, and a branch counts at its more loaded end.

    `stressed` has every level that is near severity or past its limit, and `near` the worst states of each near limit.
    `slack` is the MVA by which each item passes its limit, indexed first by whether the state is intact.
    The outages that are `set_aside` are not run. The `collapsed` ones are `unsolved`, or have a voltage far too low.
    """

    def __init__(self, states: AcStates, limits: AcLimits, set_aside: Collection[int]) -> None:
        assert states.intact
        self.states, self.limits, self.intact, problem = states, limits, states.intact, limits.problem
        self.levels, self.set_aside = limits.levels(states.intact), np.array(sorted(set_aside), int)
        chosen = np.setdiff1d(np.arange(problem.system.outages.count), self.set_aside)
        tasks = [(batch, self._thresholds(False)) for batch in batches(chosen, 64)]
        parts = shared_out(_look, states, tasks, len(chosen), "AC power flows")
        parts.append(_look(states, np.array([INTACT]), self._thresholds(True)))
        self.stressed, self.unmonitored = (join(part[i] for part in parts) for i in (0, 2))
        near = join(part[1] for part in parts[:-1])
        broken = near[near.value > limits.of(near)]
        self.near = join(
            [leading(near, limits.item[near.branch], 1), leading(broken, limits.item[broken.branch], WORST)]
        )
        self.unsolved = np.array([k for part in parts for k in part[3]], int)
        low = self.stressed[(self.stressed.branch >= limits.low.start) & (self.stressed.state != INTACT)]
        self.collapsed = np.union1d(self.unsolved, low.state[low.value > limits.of(low) + COLLAPSE])
        self.severity = limits.severity.value(self.stressed)
        self.risk, self.total_severity = (
            float(own.weight[self.stressed.state] @ self.severity) for own in (problem.risk, problem.total_severity)
        )
        self.rounding = np.where(limits.is_flow, OVERLOAD_MVA, VOLTAGE_PU * MVA_PER_PU)
        self.excess, where = np.zeros(limits.limit.shape), (self.stressed.state == INTACT).astype(int)
        np.maximum.at(
            self.excess, (where, limits.item[self.stressed.branch]), self.stressed.value - limits.of(self.stressed)
        )
        self.slack = np.where(self.excess > self.rounding, self.excess, 0)
        self.through = limits.through(self.intact)
        beyond = problem.gates.beyond(self.through)
        self.gate_slack = np.where((beyond > OVERLOAD_MVA) & (problem.gates.kind != "angle"), beyond, 0)

    def _thresholds(self, intact: bool) -> Thresholds:
        limits, problem = self.limits, self.limits.problem
        limit, onset = limits.limit[int(intact)], limits.severity.onset(intact)
        near_onset = np.where(limits.is_flow, NEAR_KNEE * onset, onset - NEAR_VOLTAGE / 3)
        others = np.full(len(limit), np.inf)
        others[limits.flows] = np.tile(problem.system.severity.only(~problem.monitored).onset(intact), 2)
        return Thresholds(
            np.minimum(limit, near_onset), np.where(limits.is_flow, NEAR_FLOW * limit, limit - NEAR_VOLTAGE), others
        )

    @property
    def overload(self) -> float:
        """All the slacks, in MVA."""
        return float(self.slack.sum() + self.gate_slack.sum())

    @property
    def absent(self) -> Array:
        """The states of which it has no power flow."""
        return np.append(self.unsolved, self.set_aside)


def _look(states: AcStates, batch: Array, thresholds: Thresholds) -> tuple[Pairs, Pairs, Pairs, list[int]]:
    found: list[list[Pairs]] = [[], [], []]
    unsolved, m = [], states.problem.grid.n_branches
    for k in batch.tolist():
        state = states.after(k)[1]
        if state is None:
            unsolved.append(k)
            continue
        levels = AcLimits.levels(state)
        levels[np.arange(m) + m * (levels[:m] >= levels[m : 2 * m])] = 0
        for pairs, values, least in zip(found, (levels, levels - _cushion(state), levels), thresholds, strict=True):
            gauges = np.flatnonzero(values > least)
            pairs.append(Pairs(gauges, np.full(len(gauges), k), values[gauges]))
    stressed, near, unmonitored = map(join, found)
    return stressed, leading(near, near.branch, WORST), unmonitored, unsolved


def _cushion(state: Solution) -> Array:
    """By gauge. A bus that holds its voltage is only as near to a limit as its units are to theirs."""
    holds, control, q = ~np.isnan(state.equations.target), state.control, state.regulated_q
    room = np.append(q - control.low, control.high - q).clip(0)
    return np.append(np.zeros(state.ends.size), STIFFNESS * np.where(np.tile(holds, 2), room, 0))
