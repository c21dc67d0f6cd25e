"""The least action that mends a state: the least mismatch, then the least shedding by class, then the least effort."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.solvers.ac.actions import Dials
from rbscopf.solvers.ac.interior import FAR, NEAR, SCALED, Point, minimise
from rbscopf.solvers.ac.mending import Means, Mending, Trouble
from rbscopf.solvers.ac.program import Program
from rbscopf.solvers.ac.state import mismatch_of

STEEPER = 1000  # a MW of mismatch against one that is shed, and that against one that is moved
NOTHING, SPARE = 1e-4, 1e-3  # MW: what is rounding, and how much more may be shed to save effort
LEAST_CHANGE = 1e-6  # per unit


@dataclass(frozen=True)
class Remedy:
    """In MW and Mvar: `shed` is by [class, bus], and `mismatch` is the complex power that each bus still lacks.

    `changes` has the controls that move, with their new values. `relief` is the MW saved per MVA of a branch's rating.
    """

    alive: Array
    shed: Array
    mismatch: Array
    changes: list[tuple[Dials, Array]]
    effort: float
    relief: Array
    output: Array  # per unit, as is `vm`
    vm: Array

    @property
    def lacking(self) -> float:
        return float(np.abs(self.mismatch.real).sum() + np.abs(self.mismatch.imag).sum())

    @property
    def rank(self) -> tuple[float, ...]:
        return *np.round([self.lacking, *self.shed.sum(axis=1)[::-1]], 2), self.effort


def mend(means: Means, trouble: Trouble, counted: bool = True) -> Remedy | None:
    """None if the solver fails. Without `counted`, any action will do that loses least load."""
    mending = Mending(means, trouble, counted)
    point = _least(mending, mending.program, counted)
    if point is None:
        return None
    stepped = [(own[own.step > 0], columns[own.step > 0]) for own, columns in mending.dials.values()]
    if not any(len(columns) for _, columns in stepped):
        return _remedy(mending, point)
    found: list[Remedy] = []
    tried: list[Array] = []
    for outward in (False, True):
        program, columns = mending.program.copy(), np.concatenate([columns for _, columns in stepped])
        values = np.concatenate([own.rounded(point.x[columns], outward) for own, columns in stepped])
        if np.abs(values - point.x[columns]).max() < LEAST_CHANGE:
            return _remedy(mending, point)
        if not any(np.array_equal(values, other) for other in tried):
            tried.append(values)
            program.low[columns] = program.high[columns] = values
            if again := _least(mending, program, counted):
                found.append(_remedy(mending, again))
    return min(found, key=lambda own: own.rank, default=None)


def _solved(mending: Mending, program: Program, effort: float, by_class: Array, scale: float) -> Point | None:
    program.cost = np.zeros(len(program.start))
    program.cost[: len(mending.effort)] = effort * mending.effort
    program.cost[mending.shed] = by_class[mending.shed_class]
    program.cost[mending.mismatch] = STEEPER * by_class.max()
    point = minimise(program, scale, (NEAR, FAR, SCALED))
    if point:
        program.start = point.x
    return point


def _least(mending: Mending, stated: Program, counted: bool) -> Point | None:
    """Most states need no shedding, and one solve with steep prices shows that."""
    program, base, first = stated.copy(), mending.means.ac.base, None
    steep = STEEPER * np.array([1.0, 1.5, 2])

    def amounts(point: Point) -> Array:
        return np.append(totals(mending.shed_class, point.x[mending.shed], 3), point.x[mending.mismatch].sum()) * base

    if counted:
        first = _solved(mending, program, 1, steep, 0.1)
        if first and amounts(first).max() < NOTHING:
            return first
    point = first
    for kind in np.unique(mending.shed_class)[::-1].tolist() or [0]:
        own = mending.shed[mending.shed_class == kind]
        if point is None or max(amounts(point)[[kind, -1]]) >= NOTHING:
            point = _solved(mending, program, 0, np.eye(3)[kind], 1.0) or point
        if point is None:
            return None
        program.add(program.rows(-np.inf, np.array([point.x[own].sum() + SPARE / base])), own)
    assert point
    if not counted or (first and (amounts(first) <= amounts(point) + SPARE).all()):
        return first or point
    program.add(program.rows(-np.inf, np.array([(amounts(point)[-1] + SPARE) / base])), mending.mismatch.ravel())
    return _solved(mending, program, 1, steep, 0.1) or point


def _remedy(mending: Mending, point: Point) -> Remedy:
    grid, x, base = mending.means.ac.grid, point.x, mending.means.ac.base
    shed, mismatch = np.zeros((3, grid.n_buses)), mismatch_of(x, mending.mismatch) * base
    shed[mending.shed_class, mending.shed_bus] = x[mending.shed] * base
    shed[shed < NOTHING] = 0
    for part in (mismatch.real, mismatch.imag):
        part[np.abs(part) < 10 * NOTHING] = 0
    relief = totals(mending.ends % grid.n_branches, point.duals[mending.flow_rows], grid.n_branches)
    units, output = mending.dials["mw"]
    effort, outputs = float(mending.effort @ x[: len(mending.effort)]), totals(units.at, x[output], grid.n_units)
    changes = [_changed(mending, x, own, columns) for own, columns in mending.dials.values()]
    return Remedy(
        mending.alive, shed, mismatch, changes, effort, np.where(relief > 1e-5, relief, 0), outputs, x[mending.state.vm]
    )


def _changed(mending: Mending, x: Array, own: Dials, columns: Array) -> tuple[Dials, Array]:
    """A unit's share of the losses is no action, and neither is a voltage that gives way at a reactive limit."""
    change, program, grid = x[columns] - own.before, mending.program, mending.means.ac.grid
    moved = np.abs(change) > LEAST_CHANGE
    if own.kind == "mw" and len(mending.moves[0]):
        moved &= np.abs(x[mending.moves[0]] - x[mending.moves[1]]) > 10 * LEAST_CHANGE
    if own.kind == "vm":
        room = np.where(change < 0, program.high[mending.q] - x[mending.q], x[mending.q] - program.low[mending.q])
        moved &= (room > 10 * LEAST_CHANGE) | np.isin(own.at, grid.reference)
    return own[moved], x[columns][moved]
