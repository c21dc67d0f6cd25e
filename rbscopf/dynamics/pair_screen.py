"""What is known of a pair of outages before it is simulated (Mitra 11.1 to 11.4), and an estimate of its swing."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rbscopf.arrays import Array
from rbscopf.dynamics.curves import of_units
from rbscopf.dynamics.integrator import STABLE, UNSTABLE
from rbscopf.dynamics.run import Fault, Run, run
from rbscopf.dynamics.setup import Setup
from rbscopf.dynamics.start import Start

OVERSHOOT = 2.0  # a rotor that is pushed to a new angle swings as far again
SAMPLING = 12  # steps between the angles that make an envelope


class Faulted:
    """Three-phase faults at either end of a line, from one start."""

    def __init__(self, start: Start, clear: float) -> None:
        self.start, self.clear = start, clear

    def faults(self, branch: int) -> list[Fault]:
        grid = self.start.grid
        return [Fault(self.clear, (branch,), bus=int(bus)) for bus in (grid.start[branch], grid.end[branch])]

    def worst(self, branch: int) -> Run:
        runs = []
        for fault in self.faults(branch):
            runs.append(run(self.start, fault))
            if runs[-1].status == UNSTABLE:
                return runs[-1]
        return max(runs, key=lambda found: (found.status, found.peak_angle))

    def energy(self, fault: Fault) -> float:
        """MJ about the centre of inertia, when the fault is cleared."""
        s = run(self.start, fault, fault.clear).units
        return float(s["inertia"] @ (s["speed"] - np.average(s["speed"], weights=s["inertia"])) ** 2)

    @cached_property
    def _from_plants(self) -> tuple[Array, Array]:
        plants = np.unique(self.start.plant)
        return plants, self.start.factors.columns(plants)

    def impedance_change(self, branch: int) -> float:
        """The most by which opening a line changes the size of a plant's Thevenin impedance, per unit."""
        (plants, columns), opened = self._from_plants, self.start.opened(branch)
        before = columns[plants, np.arange(len(plants))]
        after = before - (self.start.factors.correction(opened)[plants] * columns[list(opened.nodes)].T).sum(axis=1)
        return float(np.abs(np.abs(after) - np.abs(before)).max())

    def measures(self, branch: int) -> tuple[float, float]:
        return max(map(self.energy, self.faults(branch))), self.impedance_change(branch)

    def envelope(self, branch: int, clear: float) -> tuple[Array, bool]:
        """Each rotor's highest and lowest angle from the centre of inertia, and whether all stay in step."""
        every = SAMPLING * self.start.options.step
        runs = [run(self.start, replace(fault, clear=clear), every=every) for fault in self.faults(branch)]
        angles = np.vstack([of_units(self.start, found)["angle"] for found in runs])
        return np.array([angles.max(axis=0), angles.min(axis=0)]), all(found.status == STABLE for found in runs)


class Single(NamedTuple):
    """One line's fault in the intact network, and the MW on all the lines once it is out."""

    worst: Run
    measures: tuple[float, float]
    envelope: Array
    weak: bool
    flows: Array


def singles(setup: Setup, branches: list[int], lines: Array) -> list[Single]:
    """The envelope is the mean of those at the clearing time and at twice that. A line is weak if it fails there."""
    faulted, found = Faulted(setup.start, setup.seconds(setup.options.clear)), []
    for branch in branches:
        (usual, _), (late, holds) = (faulted.envelope(branch, times * faulted.clear) for times in (1, 2))
        state = setup.without(np.array([branch]), setup.intact)
        flows = state.ends[0, lines].real if state else np.full(len(lines), np.nan)
        found.append(Single(faulted.worst(branch), faulted.measures(branch), (usual + late) / 2, not holds, flows))
    return found


def flow_factors(setup: Setup, lines: Array, flows: Array) -> Array:
    """By pair, the larger share of one line's MW that the other takes over."""
    assert setup.intact
    before = setup.intact.ends[0, lines].real
    factor = np.abs(flows - before) / np.abs(before).clip(1e-6)[:, None]
    return np.fmax(factor, factor.T)


def estimates(setup: Setup, lines: Array, envelopes: Array) -> Array:
    """By [first, second], the widest angle: the second's own swing, plus the shift that the first adds in DC."""
    grid, flows = setup.grid, setup.dispatch.point[lines]
    sent = np.zeros((grid.n_unknowns, len(lines)))
    sent[: grid.n_buses] = grid.incidence[lines].T.toarray()
    sent[grid.reference] = 0
    solved = grid.lu.solve(sent)
    shares, angles = grid.flow_map[lines] @ solved, np.degrees(solved[setup.start.bus].T / grid.base_mva)
    rest, found = 1 - shares.diagonal(), np.empty(shares.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        for a in range(len(lines)):
            # An outage is a transfer across the line that leaves it empty. Two of them solve a 2 by 2 system.
            determinant = rest[a] * rest - shares[a] * shares[:, a]
            first = (rest * flows[a] + shares[a] * flows) / determinant
            second = (rest[a] * flows + shares[:, a] * flows[a]) / determinant - flows / rest
            shift = OVERSHOOT * (first[:, None] * angles[a] + second[:, None] * angles)
            found[a] = (envelopes[:, 0] + shift).max(axis=1) - (envelopes[:, 1] + shift).min(axis=1)
    return np.where(np.isfinite(found), found, np.inf)  # as with a line of no reactance, which is then simulated
