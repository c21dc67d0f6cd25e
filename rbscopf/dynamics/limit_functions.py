"""The highest stable level of a transfer for each fault, and the risk that follows (Irizarry-Rivera 3.2.3)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rbscopf.arrays import Array, groups
from rbscopf.dynamics.faults import FaultList
from rbscopf.dynamics.impact import Impacts
from rbscopf.dynamics.integrator import FAILED, STABLE
from rbscopf.dynamics.run import Fault, Run, first_loss, run
from rbscopf.dynamics.setup import Setup
from rbscopf.dynamics.start import Start
from rbscopf.dynamics.transfer import Path, between, point_at
from rbscopf.network.pairs import Pairs, join

STEPS = 20  # over the whole range, before bisecting
PRECISION = 2e-4  # of the range
LEAST_SHARE = 0.05  # a flow that takes less of a transfer does not limit it
_NO_UNITS = np.zeros(0, int)
_UNSOLVED = Run(FAILED, math.nan, 0.0, _NO_UNITS, _NO_UNITS)


class Limit(NamedTuple):
    """A fault is stable from `lowest` up to `mw`. That is infinite if it always is, and NaN if it never is."""

    status: str
    mw: float
    lost: Array
    lowest: float


def find_limits(setup: Setup, faults: list[Fault], path: Path, levels: Array) -> list[Limit]:
    @lru_cache(4 * STEPS)
    def start_at(level: float) -> Start | None:
        return setup.started(setup.with_outputs(path.at(level)))

    return [_limit(start_at, fault, levels) for fault in faults]


def _limit(start_at: Callable[[float], Start | None], fault: Fault, levels: Array) -> Limit:
    """At the lowest levels the units that make up for the transfer may be the unstable ones."""

    @lru_cache(1)
    def trial(level: float) -> Run:
        start = start_at(level)
        return run(start, fault) if start else _UNSOLVED

    first = next((at for at, level in enumerate(levels.tolist()) if trial(level).status == STABLE), None)
    if first is None:
        return Limit("failed" if trial(levels[-1]).status == FAILED else "unstable", math.nan, _NO_UNITS, math.nan)
    safe, beyond = first_loss(trial, levels[first:], PRECISION * np.ptp(levels))
    start = start_at(levels[first])
    assert safe is not None and start
    if beyond is None:
        return Limit("stable", math.inf, _NO_UNITS, levels[first])
    return Limit(
        "failed" if beyond.status == FAILED else "limited",
        safe,
        start.units[beyond.lost(start.plant)[0]],
        levels[first],
    )


@dataclass(frozen=True)
class Stretch:
    """A part of a line, or a spot, whose limit runs from `low` to `high` MW. Beyond it these units are `lost`."""

    low: float
    high: float
    probability: float
    lost: Array

    def share(self, level: float) -> float:
        """How much of it is unstable at this level."""
        if level <= self.low:
            return 0.0
        return 1.0 if level >= self.high else (level - self.low) / (self.high - self.low)


def stretches(listed: FaultList, limits: list[Limit], top: float, by_length: bool) -> list[Stretch]:
    """By length, the limit runs straight between two spots, and one that is never reached counts as the `top`."""
    chance, found = listed.labels["probability"].to_numpy(), []
    for _, line in groups(listed.line):
        parts = [(limits[at], limits[at], chance[at]) for at in line]
        if by_length and len(line) > 1:
            parts = [(limits[at], limits[at + 1], chance[line].sum() / (len(line) - 1)) for at in line[:-1]]
        for *ends, probability in parts:
            known = sorted((end for end in ends if not math.isnan(end.mw)), key=lambda end: end.mw)
            if known and known[0].mw < math.inf:
                found.append(Stretch(known[0].mw, min(known[-1].mw, top), probability, known[0].lost))
    return found


class RiskCurve:
    """The $/h of risk along a path, from the faults and overloads that the transfer brings about.

    `beyond_cure` holds the flows that it loads, but that are over their ratings even at its lowest level.
    """

    def __init__(self, setup: Setup, path: Path, levels: Array, impacts: Impacts, parts: list[Stretch]) -> None:
        self._path, self._impacts, self.parts = path, impacts, parts
        self._knots = np.array([levels[0], path.levels[1].clip(levels[0], levels[-1]), levels[-1]])
        points = np.array([point_at(setup, path.at(level)) for level in self._knots])
        over = join(map(impacts.overloads, points)).summed()
        each = np.arange(len(over))
        flows = (
            setup.problem.system.screen.weights_by_row(over.valued(np.ones(len(over))), each, len(over)) @ points.T
        ).T
        loaded = (flows[-1] - flows[0]) * np.sign(flows[-1]) >= LEAST_SHARE * np.ptp(levels)
        at_first = np.abs(flows[0]) > setup.problem.system.ratings.normal[over.branch]
        self.overloads, self._flows = over[loaded & ~at_first], flows[:, loaded & ~at_first]
        self.beyond_cure = over[loaded & at_first]

    def instability(self, level: float) -> float:
        """A fault whose run failed has no lost units, and counts for the cost of a restart."""
        mw = self._path.at(level)
        reached = (part for part in self.parts if level > part.low)
        return float(
            sum(part.share(level) * part.probability * self._impacts.of_loss(part.lost, mw) for part in reached)
        )

    def flows(self, level: float) -> Pairs:
        return self.overloads.valued(between(self._knots, self._flows, level))

    def overload(self, level: float) -> float:
        return self._impacts.overload_risk(self.flows(level))

    def total(self, level: float) -> float:
        return self.instability(level) + self.overload(level)

    def limit(self, risk: float, levels: Array) -> float | None:
        """The highest level up to which the risk is within this. The `levels` include every fault's limit."""
        broken = next((at for at, level in enumerate(levels) if self.total(level) > risk), None)
        if broken is None:
            return None
        safe, beyond = levels[max(broken - 1, 0)], levels[broken]
        while beyond - safe > 1e-4:
            middle = (safe + beyond) / 2
            safe, beyond = (middle, beyond) if self.total(middle) <= risk else (safe, middle)
        return float(safe)
