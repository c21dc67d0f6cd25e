"""The steps from a nearby power flow, compiled. newton.py has the same equations in arrays, and the last word."""

from typing import NamedTuple

import numpy as np

from rbscopf.arrays import Array
from rbscopf.network.compiled import Sparse, add_product, add_scaled, compiled, dot, inner, row_times, substitute
from rbscopf.network.entries import Triangular

MOST_STEPS = 20
NOTICED = 0.05  # a smaller change of an entry of the Jacobian is left to the steps


class Layout(NamedTuple):
    """What all the equations of one network share: the admittance matrix's pattern, the islands and the teams."""

    starts: Array
    rows: Array
    columns: Array
    island: Array
    members: Array
    team: Array
    remote: Array


class Data(NamedTuple):
    """The fields of `Equations`, with the admittances alone. `varying` is empty if no load varies."""

    admittance: Array
    power: Array
    target: Array
    share: Array
    alive: Array
    anchor: Array
    angle: Array
    q_share: Array
    remote_target: Array
    varying: Array


class Known(NamedTuple):
    """The solved point `x`, its phasors and its Jacobian. `place` has each entry's position, by block and admittance.

    `border` has the positions of the entries for the slacks and the teams, and `rows` every entry's row.
    """

    x: Array
    v: Array
    jacobian: Sparse
    rows: Array
    place: Array
    border: Array


class Update(NamedTuple):
    """Woodbury's: the `changes` of some `rows`, the inverse's columns for those rows, and the small inverse.

    With many rows `solved` is empty, since one more solve is then quicker than a pass over those columns.
    """

    rows: Array
    changes: Sparse
    solved: Array
    core: Array


@compiled
def inverse_column(lu: Triangular, row: int) -> Array:
    unit, rows = np.zeros(len(lu.scale)), np.empty(len(lu.scale))
    unit[row] = 1.0
    substitute(lu, unit, rows, unit)
    return unit


@inner
def _turn(x: Array, step: Array, turns: Array, v: Array) -> None:
    """The phasors after a step. Most angles move so little that a short series is exact, and quicker than a sine."""
    n = len(v)
    for i in range(n):
        angle, square = step[i], step[i] * step[i]
        if square < 1e-4:
            cosine = 1 - square * (1 / 2 - square * (1 / 24 - square / 720))
            turns[i] *= complex(cosine, angle * (1 - square * (1 / 6 - square * (1 / 120 - square / 5040))))
        else:
            turns[i] = complex(np.cos(x[i]), np.sin(x[i]))
        v[i] = complex(turns[i].real * x[n + i], turns[i].imag * x[n + i])


@inner
def _mismatch(layout: Layout, data: Data, x: Array, v: Array, currents: Array, out: Array) -> None:
    n, teams = len(v), 2 * len(v) + len(data.anchor)
    for i in range(n):
        currents[i] = 0
    add_product(currents, (layout.rows, layout.columns, data.admittance), v)
    for i in range(n):
        excess, vm = v[i] * currents[i].conjugate() - data.power[i], x[n + i]
        if len(data.varying):
            excess += data.varying[0, i] * (vm - 1) + data.varying[1, i] * (vm * vm - 1)
        out[i] = excess.real - data.share[i] * x[2 * n + layout.island[i]] if data.alive[i] else x[i]
        out[n + i] = excess.imag if np.isnan(data.target[i]) else vm - data.target[i]
    for i in range(len(data.anchor)):
        out[2 * n + i] = x[2 * n + i] if data.anchor[i] < 0 else x[data.anchor[i]] - data.angle[i]
    for i in range(len(layout.members)):
        out[n + layout.members[i]] -= data.q_share[i] * x[teams + layout.team[i]]
    for i in range(len(layout.remote)):
        held = data.remote_target[i]
        out[teams + i] = x[teams + i] if np.isnan(held) else x[n + layout.remote[i]] - held


@inner
def _within(values: Array, count: int, most: float) -> bool:
    """NaN is not."""
    beyond = 0
    for i in range(count):
        beyond += not abs(values[i]) < most
    return beyond == 0


@compiled
def broyden(
    layout: Layout, data: Data, lu: Triangular, update: Update, x: Array, turns: Array, tolerance: float, longest: float
) -> bool:
    """Move `x`, whose angles are the unit phasors `turns`, to the solution. False if the steps do not find it."""
    size, n, count = len(x), len(turns), len(update.core)
    steps, lengths = np.empty((MOST_STEPS, size)), np.empty(MOST_STEPS)
    mismatch, rows, changed, v = np.zeros(size), np.empty(size), np.empty(count), np.empty_like(turns)
    currents = np.empty_like(turns)
    _turn(x, mismatch, turns, v)
    for done in range(MOST_STEPS):
        _mismatch(layout, data, x, v, currents, mismatch)
        if _within(mismatch, size, tolerance):
            return True
        step = steps[done]
        substitute(lu, mismatch, rows, step)
        for k in range(count):
            changed[k] = row_times(update.changes, k, step)
        for k in range(len(update.solved)):
            add_scaled(step, -dot(update.core[k], changed), update.solved[k])
        if count > len(update.solved):
            for k in range(count):
                mismatch[update.rows[k]] -= dot(update.core[k], changed)
            substitute(lu, mismatch, rows, step)
        for k in range(done - 1):
            add_scaled(step, dot(steps[k], step) / lengths[k], steps[k + 1])
        scale = -1 / (1 + dot(steps[done - 1], step) / lengths[done - 1]) if done else -1.0
        for i in range(size):
            step[i] *= scale
        if not _within(step, 2 * n, longest):  # it might land on a low-voltage solution
            return False
        lengths[done] = dot(step, step)
        add_scaled(x, 1.0, step)
        _turn(x, step, turns, v)
    return False


@compiled
def _changed_buses(layout: Layout, before: Data, now: Data) -> Array:
    """Those whose rows of the Jacobian are not as they were."""
    changed = np.zeros(len(now.alive), np.bool_)
    for i in range(len(changed)):
        changed[i] = (before.alive[i] != now.alive[i]) | (np.isnan(before.target[i]) != np.isnan(now.target[i]))
    for k in range(len(now.admittance)):
        if before.admittance[k] != now.admittance[k]:
            changed[layout.rows[k]] = True
    return np.flatnonzero(changed)


@inner
def _renew_entries(layout: Layout, data: Data, x: Array, v: Array, buses: Array, place: Array, entries: Array) -> None:
    """The Jacobian's entries in these buses' rows. `place` has each one's position, by block and admittance."""
    n = len(v)
    for i in buses:
        power, holds, diagonal = 0j, not np.isnan(data.target[i]), np.int64(0)
        for k in range(layout.starts[i], layout.starts[i + 1]):
            other = layout.columns[k]
            term = v[i] * (data.admittance[k] * v[other]).conjugate()
            power += term
            if other == i:
                diagonal = np.int64(k)
            entries[place[0, k]], entries[place[1, k]] = term.imag, term.real / x[n + other]
            entries[place[2, k]] = 0.0 if holds else -term.real
            entries[place[3, k]] = 0.0 if holds else term.imag / x[n + other]
        by_size = power / x[n + i]
        if len(data.varying):
            by_size += data.varying[0, i] + 2 * data.varying[1, i] * x[n + i]
        entries[place[0, diagonal]] += (0.0 if data.alive[i] else 1.0) - power.imag
        entries[place[1, diagonal]] += by_size.real
        entries[place[2, diagonal]] += 0.0 if holds else power.real
        entries[place[3, diagonal]] += 1.0 if holds else by_size.imag


@compiled
def changed_rows(layout: Layout, before: Data, now: Data, known: Known, border: Array) -> tuple[Array, Sparse]:
    """The rows in which the other equations' Jacobian, with this `border`, differs much, and their differences."""
    starts, columns, entries = known.jacobian
    renewed, noticed = entries.copy(), np.zeros(len(known.x), np.bool_)
    _renew_entries(layout, now, known.x, known.v, _changed_buses(layout, before, now), known.place, renewed)
    for k in range(len(border)):
        renewed[known.border[k]] = border[k]
    for k in range(len(entries)):
        if abs(renewed[k] - entries[k]) > NOTICED:
            noticed[known.rows[k]] = True
    rows = np.flatnonzero(noticed)
    first = np.zeros(len(rows) + 1, np.int64)
    for i, row in enumerate(rows):
        first[i + 1] = first[i] + starts[row + 1] - starts[row]
    own, change = np.empty(first[-1], np.int64), np.empty(first[-1])
    for i, row in enumerate(rows):
        for k in range(starts[row], starts[row + 1]):
            at = first[i] + k - starts[row]
            own[at], change[at] = columns[k], renewed[k] - entries[k]
    return rows, (first, own, change)


@compiled
def inverse(matrix: Array) -> Array:
    """By Gauss and Jordan; not finite if it is singular. LAPACK's rounding would depend on the number of threads."""
    size = len(matrix)
    both, found, used = np.zeros((size, 2 * size)), np.zeros((size, size)), np.zeros(size, np.int64)
    for i in range(size):
        add_scaled(both[i, :size], 1.0, matrix[i])
        both[i, size + i], used[i] = 1.0, i
    for k in range(size):
        for i in range(k + 1, size):
            if abs(both[used[i], k]) > abs(both[used[k], k]):
                used[i], used[k] = used[k], used[i]
        for i in range(size):
            if i != used[k]:
                add_scaled(both[i, k:], -both[i, k] / both[used[k], k], both[used[k], k:])
    for k in range(size):
        add_scaled(found[k], 1 / both[used[k], k], both[used[k], size:])
    return found
