"""A way to move power about, and the weighted sum of outputs or flows that measures it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.dynamics.setup import Setup
from rbscopf.errors import InputError, listing
from rbscopf.formulation.problem import Problem
from rbscopf.results.explainer import located

LEAST_MW = 1e-3


@dataclass(frozen=True)
class Transfer:
    """`weights` on the operating point measure it. As it rises, the `senders` give more and the `receivers` less.

    A receiver may go down to its `floor`.
    """

    name: str
    weights: Array
    senders: Array
    receivers: Array
    floor: Array
    ceiling: Array

    def keeping(self, units: Array) -> "Transfer":
        """The same, with these units held still."""
        return replace(self, senders=self.senders & ~units, receivers=self.receivers & ~units)

    def outputs(self, mw: Array) -> Array:
        """The units' outputs at the least of this transfer, at these, and at the most. Each moves by its own room."""
        up, down = (self.ceiling - mw).clip(0), (mw - self.floor).clip(0)
        ends = []
        for rising, falling in ((up * self.receivers, down * self.senders), (up * self.senders, down * self.receivers)):
            amount = min(rising.sum(), falling.sum())
            ends.append(mw + amount * (rising / (rising.sum() or 1) - falling / (falling.sum() or 1)))
        return np.array([ends[0], mw, ends[1]])

    def direction(self, ids: Array) -> str:
        return f"generator {listing(ids[self.senders], 3)} against {listing(ids[self.receivers], 3)}"


@dataclass(frozen=True)
class Path:
    """The `outputs` of the units at rising `levels` of a transfer, in MW, with straight lines between them."""

    levels: Array
    outputs: Array

    def at(self, level: float) -> Array:
        return between(self.levels, self.outputs, level)


def between(levels: Array, rows: Array, level: float) -> Array:
    place = np.interp(level, levels, np.arange(len(levels)))
    below = min(int(place), len(levels) - 2)
    return rows[below] + (place - below) * (rows[below + 1] - rows[below])


def point_at(setup: Setup, mw: Array) -> Array:
    """The DC operating point with these outputs."""
    return setup.problem.point(np.append(mw, setup.dispatch.values[len(mw) :]))


def path_of(setup: Setup, transfer: Transfer, mw: Array) -> Path:
    outputs = transfer.outputs(mw)
    levels = np.array([transfer.weights @ point_at(setup, own) for own in outputs])
    return Path(levels, outputs)


def require_room(path: Path, transfer: Transfer) -> Path:
    if path.levels[-1] - path.levels[0] < LEAST_MW:
        raise InputError(
            f"{transfer.name} cannot be varied, since no units have room to move against each other. "
            "Check pmin and pmax, or give --slack distributed."
        )
    return path


def _ranges(setup: Setup) -> tuple[Array, Array]:
    """A unit that does not draw power now is never made to, whatever its pmin."""
    offers, on = setup.problem.offers, setup.problem.units["committed"].to_numpy()
    return np.maximum(offers.pmin, setup.mw.clip(None, 0)) * on, offers.pmax * on


def plant_transfer(setup: Setup, names: tuple[str, ...]) -> Transfer:
    """Against the reference bus if that takes up the slack and is no part of the plant, and else against all others."""
    grid, (floor, ceiling) = setup.grid, _ranges(setup)
    units = located(grid.unit_ids, names, "generator")
    plant, island = np.isin(np.arange(grid.n_units), units), grid.island[grid.unit_bus]
    if len(np.unique(island[units])) > 1:
        raise InputError(f"generator {listing(names)} lie in different islands. Name the units of one plant.")
    others = ~plant & (island == island[units[0]]) & (ceiling > floor)
    reference = np.isin(grid.unit_bus, grid.reference) & (island == island[units[0]])
    if not setup.dispatch.distributed and (reference & others).any() and not (reference & plant).any():
        others, floor = reference & others, np.where(reference, floor.clip(None, 0), floor)
    name = f"generator {listing(grid.unit_ids[units], 4)}"
    return Transfer(name, np.append(np.zeros(grid.n_branches), plant), plant, others, floor, ceiling)


def interface_transfer(setup: Setup, names: tuple[str, ...]) -> Transfer:
    """In the direction in which it flows. The units whose MW add most to it send, and the others receive."""
    grid, (floor, ceiling) = setup.grid, _ranges(setup)
    name, weights = _interface(setup, names)
    if weights @ setup.dispatch.point[: grid.n_branches] < 0:
        name, weights = f"{name} in reverse", -weights
    factor = grid.adjoint(sparse.csr_array(weights[None]))[0, grid.unit_bus]
    free = (ceiling > floor) & (grid.island[grid.unit_bus] == grid.island[grid.start[np.abs(weights).argmax()]])
    if not free.any() or np.ptp(factor[free]) < 1e-3:
        raise InputError(f"no unit's output moves the flow on {name}. Choose another interface.")
    sends = factor > (factor[free].max() + factor[free].min()) / 2
    return Transfer(name, np.append(weights, np.zeros(grid.n_units)), free & sends, free & ~sends, floor, ceiling)


def _interface(setup: Setup, names: tuple[str, ...]) -> tuple[str, Array]:
    """One of the case's, or else these branches. One that is named by its buses counts from the first to the second."""
    grid, gates = setup.grid, setup.problem.gates
    own = np.flatnonzero(gates.kind == "interface")
    if len(names) == 1 and (at := positions(gates.ids[own], np.array(names, object))[0]) >= 0:
        return f"interface {names[0]}", gates.weights[[own[at]]].toarray()[0, : grid.n_branches]
    weights, branches = np.zeros(grid.n_branches), setup.branches(names, "--interface")
    for name, branch in zip(names, branches, strict=True):
        backward = name.startswith(f"{grid.bus_ids[grid.end[branch]]}-{grid.bus_ids[grid.start[branch]]}")
        weights[branch] = -1 if backward else 1
    return f"branch {listing(names, 4)}", weights


def terms_of(problem: Problem, weights: Array) -> tuple[str, str]:
    """The element and the terms of a stability limit with these weights on the operating point."""
    grid = problem.grid
    on_flows, on_units = weights[: grid.n_branches], weights[grid.n_branches :]
    element, ids, own = (
        ("branch", grid.branch_ids, on_flows) if on_flows.any() else ("generator", grid.unit_ids, on_units)
    )
    return element, "; ".join(f"{ids[at]} = {own[at]:.12g}" for at in np.flatnonzero(own))
