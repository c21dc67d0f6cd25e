"""One run: a fault, its clearing, and whether the machines stay in step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rbscopf.arrays import Array
from rbscopf.dynamics.integrator import FAILED, STABLE, UNSTABLE, Network
from rbscopf.dynamics.network import Change, shunt
from rbscopf.dynamics.start import FIRST_SWING, Start
from rbscopf.dynamics.system import Motion

STATUSES = ("stable", "unstable", "failed")
CLEARING_TIMES = np.append(np.arange(0, 0.5, 0.02), np.linspace(0.5, 2, 31))
CLEARING_PRECISION = 2e-4  # seconds
SAME_TIME = 1e-9


@dataclass(frozen=True)
class Fault:
    """It lies at a `bus`, or on a `branch` at a share `place` of the way from its start, or nowhere.

    It starts at time 0. After `clear` seconds it is gone, and the `branches` and `units` trip.
    """

    clear: float
    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    bus: int | None = None
    branch: int | None = None
    place: float = 0.0
    kind: str = "three-phase"


@dataclass(frozen=True)
class History:
    """By time: the devices' signals, and the ports' voltages. A row at an event shows the moment before it."""

    times: Array
    signals: Array
    v: Array


@dataclass(frozen=True)
class Run:
    """It ended after `seconds`, with these signals of the `units`. Each has its `island`, or -1 if it tripped."""

    status: int
    peak_angle: float
    seconds: float
    units: Array
    island: Array
    history: History | None = None

    def lost(self, plant: Array) -> tuple[Array, bool]:
        """The machines that lose step first, by their place in the start, and whether they run ahead of the rest.

        They are the `plant` of the rotor that is furthest from its island's centre of inertia.
        """
        if self.status != UNSTABLE:
            return np.zeros(0, int), True
        angle = self.units["angle"]
        islands = (np.flatnonzero(self.island == own) for own in np.unique(self.island[self.island >= 0]))
        own = max(islands, key=lambda units: np.ptp(angle[units]))
        apart = angle[own] - np.average(angle[own], weights=self.units["inertia"][own])
        furthest = np.abs(apart).argmax()
        with_it = (plant[own] == plant[own[furthest]]) & (apart / apart[furthest] > 0.5)
        return own[with_it], bool(apart[furthest] > 0)


def _fault_impedance(start: Start, fault: Fault, nodes: tuple[int, ...], weights: Array, own: complex) -> complex:
    """An unbalanced fault is a shunt of the other two sequence networks, which are taken from the positive one."""
    options = start.options
    earth = 1j * options.fault_reactance
    if fault.kind == "three-phase":
        return earth
    positive = weights.conj() @ start.factors.columns(nodes)[list(nodes)].T @ weights + own
    negative, zero = options.negative_sequence * positive, options.zero_sequence * positive
    if fault.kind == "single-phase":
        return negative + zero + 3 * earth
    return earth + (negative + earth) * (zero + earth) / (negative + zero + 2 * earth)


def short_circuit(start: Start, fault: Fault) -> list[Change]:
    """A fault along a branch splits its series impedance, and leaves its charging at the ends."""
    if fault.bus is not None:
        return [shunt(fault.bus, 1 / _fault_impedance(start, fault, (fault.bus,), np.ones(1), 0))]
    if fault.branch is None or not start.closed[fault.branch]:
        return []
    branch, place = fault.branch, fault.place
    nodes = int(start.grid.start[branch]), int(start.grid.end[branch])
    # Unfaulted, the spot has this mean of the ends' voltages, behind the two parts of the line in parallel.
    weights, own = np.array([(1 - place) / start.ac.tap[branch], place]), place * (1 - place) / start.ac.series[branch]
    impedance = own + _fault_impedance(start, fault, nodes, weights, own)
    return [Change(nodes, np.outer(weights.conj(), weights) / impedance)]


def _times(begin: float, end: float, step: float) -> Array:
    """All runs share the multiples of the step, and each lands on its events too."""
    first, last = math.floor((begin + SAME_TIME) / step), math.ceil((end - SAME_TIME) / step)
    times = np.arange(first, last + 1) * step
    times[0], times[-1] = begin, end
    return times


def run(start: Start, fault: Fault, duration: float | None = None, every: float = 0.0) -> Run:
    """With `every`, a history is kept at the multiples of that many seconds."""
    duration = start.options.duration if duration is None else duration
    motion, limit = start.system.at_rest(), math.radians(start.options.angle_limit)
    history = _first_row(start, motion, duration, every) if every else None
    status, peak, now, network = STABLE, 0.0, 0.0, start.intact
    stages: list[tuple[float, Callable[[], Network]]] = [
        (min(fault.clear, duration), lambda: start.network(short_circuit(start, fault))),
        (duration, lambda: start.network([], fault.branches, fault.units)),
    ]
    for end, changed in stages:
        if status != STABLE or end <= now + SAME_TIME:
            continue
        try:
            network, times = changed(), _times(now, end, start.step)
        except np.linalg.LinAlgError:
            status = FAILED
            break
        kept = (_rows(times, every), (history.signals, history.v)) if history else ()
        status, reached, widest = motion.advance(network, times, limit, *kept)
        peak, now = max(peak, widest), times[reached]
    if history:
        filled = ~np.isnan(history.signals[:, 0])
        history = History(history.times[filled], history.signals[filled], history.v[filled])
    return Run(status, math.degrees(peak), float(now), motion.devices.units, network.unit_island, history)


def _first_row(start: Start, motion: Motion, duration: float, every: float) -> History:
    times = np.arange(math.floor((duration + SAME_TIME) / every) + 1) * every
    signals = np.full((len(times), len(motion.devices.signals)), np.nan)
    history = History(times, signals, np.zeros((len(times), len(start.factors.ports)), complex))
    motion.advance(start.intact, np.zeros(1), np.inf, np.zeros(1, int), (history.signals, history.v))
    return history


def _rows(times: Array, every: float) -> Array:
    rows = np.rint(times / every).astype(int)
    rows[np.abs(rows * every - times) > SAME_TIME] = -1
    rows[0] = -1
    return rows


def first_loss(trial: Callable[[float], Run], levels: Array, precision: float) -> tuple[float | None, Run | None]:
    """Step along the levels to the first that is not stable, and then bisect, since stability may come back later.

    Returns the last stable level, if any, and the run just beyond it, if any.
    """
    safe = None
    for level in levels.tolist():
        beyond = trial(level)
        if beyond.status != STABLE:
            break
        safe = level
    else:
        return safe, None
    while safe is not None and abs(level - safe) > precision:
        middle = (safe + level) / 2
        found = trial(middle)
        if found.status == STABLE:
            safe = middle
        else:
            level, beyond = middle, found
    return safe, beyond


def critical_clearing(start: Start, fault: Fault) -> tuple[float, int]:
    """The longest clearing time that is stable, and the status just beyond it.

    The time is infinite if no fault of up to 2 s is unstable, 0 if the trip alone is, and NaN if a run failed.
    """

    def trial(clear: float) -> Run:
        return run(start, replace(fault, clear=clear), max(start.options.duration, clear + FIRST_SWING))

    safe, beyond = first_loss(trial, CLEARING_TIMES, CLEARING_PRECISION)
    if beyond is None:
        return math.inf, STABLE
    return math.nan if beyond.status == FAILED else safe or 0.0, beyond.status
