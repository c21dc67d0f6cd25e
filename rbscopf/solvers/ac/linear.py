"""The watched gauges after outages, as linear functions of the levers, with their kinks and their curvature."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rbscopf.arrays import Array, batches, groups, totals
from rbscopf.formulation.ac_states import AcStates
from rbscopf.formulation.levers import Levers
from rbscopf.network.ac_flow import Solution
from rbscopf.network.ac_slopes import Linearised, Lineariser
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.ac.survey import Survey, shared_out
from rbscopf.solvers.ac.watch import Watched

MOST_KINKS, FEW_KINKS = 10, 1  # for a state that binds, and for any other
LEAST_HARM = 0.01  # of a kink: the MVA that it adds per Mvar, over its distance in per unit
REACTANCE, AT_HAND = 0.1, 0.01  # per unit: that of a typical bus, and a distance that is as good as none
FLOWS_PER_STATE = 5  # what linearising a state costs, in power flows


class Kink(NamedTuple):
    """A bus that is about to reach a reactive limit, or to leave one, in some state.

    That happens where `side` times a measure passes `side` times an `edge`: its units' Mvar their limit, or else, if
    the bus is `held`, its voltage its set point. Each of the `rows` then rises by its `harm` per unit beyond.
    """

    state: int
    bus: int
    held: bool
    side: int
    measure: int
    edge: float
    value: float
    gradient: Array
    rows: Array
    harm: Array


class Task(NamedTuple):
    """One state's entries, each `weight` times a measure. `prices` are by measure, if its curvature is wanted.

    `seen` has, for each of the last few rounds, which of its buses were at a reactive limit.
    """

    state: int
    rows: Array
    measures: Array
    weights: Array
    alone: Array
    is_whole: bool
    binds: bool
    prices: Pairs | None
    seen: list[Array]


class Plan(NamedTuple):
    """The states that are `whole`, those that were `binding`, the unsolved ones to `rescue`, and the `free` levers.

    `prices` are the last round's, by measure, for the linearised states whose curvature counts. `history` holds the
    `held` of the last few rounds. The program keeps the `risk_margin` below the risk limit.
    """

    watched: Watched
    whole: Array
    binding: Array
    rescue: Array
    free: Array
    prices: Pairs
    history: Sequence[dict[int, Array]]
    risk_margin: float


@dataclass
class Linear:
    """By row: the value and the gradient of what the linearised states add to it. `held` is by state."""

    value: Array
    gradient: Array
    curvature: Array
    kinks: list[Kink] = field(default_factory=list)
    held: dict[int, Array] = field(default_factory=dict)


def linearise(survey: Survey, plan: Plan) -> Linear:
    watched, free, prices = plan.watched, plan.free, plan.prices
    limits, entries, problem = survey.limits, watched.entries, survey.limits.problem
    weights = entries.value * limits.weight[entries.branch] / problem.grid.base_mva
    priced, tasks = dict(groups(prices.state)), []
    for k, own in groups(entries.state):
        if k != INTACT:
            known = prices[priced[k]] if k in priced else None
            measures, alone = limits.measure[entries.branch[own]], entries.value[own] == 1
            seen = [held[k] for held in plan.history if k in held]
            roles = k in plan.whole, k in plan.binding
            tasks.append(Task(k, watched.row[own], measures, weights[own], alone, *roles, known, seen))
    parts = [([tasks[i] for i in batch], free) for batch in batches(np.arange(len(tasks)), 200)]
    total = _nothing(len(watched.owner), len(free))
    for rows, part in shared_out(_of_states, survey.states, parts, FLOWS_PER_STATE * len(tasks), "sensitivities"):
        total.value[rows] += part.value
        total.gradient[rows] += part.gradient
        total.curvature += part.curvature
        total.kinks += part.kinks
        total.held |= part.held
    return total


def _nothing(rows: int, levers: int) -> Linear:
    return Linear(np.zeros(rows), np.zeros((rows, levers)), np.zeros((levers, levers)))


def _of_states(states: AcStates, tasks: list[Task], free: Array) -> tuple[Array, Linear]:
    levers = Levers(states.problem, states.flow.ac)
    network, rows = Lineariser(states.flow.ac, levers.shifters), np.unique(np.concatenate([own.rows for own in tasks]))
    found = _nothing(len(rows), len(free))
    for task in tasks:
        state = states.after(task.state)[1]
        assert state
        linearised, values = Linearised(network, state), network.measures.of(state)
        distinct, which = np.unique(task.measures, return_inverse=True)
        slopes = linearised.slopes(_picking(distinct, len(values)))
        found.held[task.state] = state.held.astype(np.int8)
        effect = (slopes.control[which] * task.weights[:, None])[task.alone]
        found.kinks += _kinks(network, linearised, levers, free, task, effect)
        if task.is_whole:
            continue
        at = np.searchsorted(rows, task.rows)
        found.value[at] += task.weights * values[task.measures]
        found.gradient[at] += task.weights[:, None] * levers.gradient(state, slopes)[which][:, free]
        if task.prices:
            prices = totals(task.prices.branch, task.prices.value, len(values))
            found.curvature += linearised.curvature(prices, *levers.directions(state, free))
    return rows, found


def _picking(measures: Array, size: int) -> Array:
    weights = np.zeros((len(measures), size))
    weights[np.arange(len(measures)), measures] = 1
    return weights


def _distances(state: Solution) -> tuple[Array, Array, Array]:
    """By bus: the side of its nearest kink, the edge, and the distance to it as reactive power."""
    control, q, held = state.control, state.regulated_q, state.held
    side = np.where(held, held, np.where(control.high - q < q - control.low, 1, -1))
    edge = np.where(held, control.set_point, np.where(side > 0, control.high, control.low))
    distance = np.abs(edge - np.where(held, np.abs(state.v), q)) / np.where(held, REACTANCE, 1)
    return side, edge, np.where(control.low < control.high, distance, np.inf)


def _kinks(
    network: Lineariser, linearised: Linearised, levers: Levers, free: Array, task: Task, effect: Array
) -> list[Kink]:
    """The nearest kinks that would make a row worse. Those that make it better only leave the linear row cautious.

    Beyond a kink the bus's control gives way by just as much as keeps its measure on the edge.
    """
    state, first = linearised.state, network.measures.first
    (side, edge, distance), held = _distances(state), state.held != 0
    restless = np.any([own != state.held for own in (state.held, *task.seen)], axis=0) & np.isfinite(distance)
    distance = np.where(restless, AT_HAND / 10, distance + AT_HAND)
    score = (-side * effect).max(axis=0, initial=0) * np.where(held, 1, REACTANCE) / distance
    count = min(MOST_KINKS if task.binds else FEW_KINKS, np.count_nonzero(score > LEAST_HARM))
    buses = np.argsort(-score, kind="stable")[:count]
    if not len(buses):
        return []
    measures, values = buses + np.where(held[buses], first["voltage"], first["mvar"]), network.measures.of(state)
    slopes, kinks = linearised.slopes(_picking(measures, len(values))), []
    gradients = levers.gradient(state, slopes)[:, free]
    for i, (bus, measure) in enumerate(zip(buses.tolist(), measures.tolist(), strict=True)):
        if (stiffness := slopes.control[i, bus]) > 0:
            harm = (-side[bus] * effect[:, bus] / stiffness).clip(0)
            where = (task.state, bus, held[bus], side[bus], measure, edge[bus], values[measure])
            kinks.append(Kink(*where, gradients[i], task.rows[task.alone], harm))
    return kinks
