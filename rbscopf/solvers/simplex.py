"""The dual simplex method for a few dense rows over many bounded columns, compiled.

HiGHS needs about a millisecond to take in and start on any program, and these take microseconds to solve.
Each row's activity is a variable too, and row i's is number -1 - i. A variable without a price may rest between
its bounds. An optimum is believed only from a fresh inverse, and whatever is left undecided goes to HiGHS.
"""

import numpy as np

from rbscopf.arrays import Array
from rbscopf.network.compiled import add_scaled, compiled, dot, inner

OPTIMAL, INFEASIBLE, UNDECIDED, _STEPPED = 0, 1, 2, 3
FEASIBLE, PRICED, SURELY_INFEASIBLE = 1e-9, 1e-10, 1e-5
LEAST_PIVOT, LEAST_ENTRY = 1e-7, 1e-11
MOST_INVERSES, STEPS_PER_ROW = 4, 20


@inner
def _fill(values: Array, value: float) -> None:
    for i in range(len(values)):
        values[i] = value


@inner
def _combine(weights: Array, table: Array, total: Array) -> None:
    """total = weights @ table"""
    _fill(total, 0.0)
    for i in range(len(weights)):
        if weights[i] != 0:
            add_scaled(total, weights[i], table[i])


@inner
def _column(inverse: Array, table: Array, variable: int, column: Array) -> None:
    """column = inverse @ table[:, variable]"""
    for i in range(len(column)):
        column[i] = 0.0
        for k in range(len(column)):
            column[i] += inverse[i, k] * table[k, variable]


@inner
def _pivot(inverse: Array, column: Array, row: int) -> None:
    for k in range(len(column)):
        inverse[row, k] /= column[row]
    for i in range(len(column)):
        if i != row:
            add_scaled(inverse[i], -column[i], inverse[row])


@compiled
def _inverse(table: Array, basic: Array) -> Array:
    """Of the basis, which is put in the order of the inverse's rows. An activity replaces a dependent column."""
    rows = len(basic)
    inverse, column = np.zeros((rows, rows)), np.empty(rows)
    wanted, open_rows = basic.copy(), np.ones(rows, np.bool_)
    for i in range(rows):
        inverse[i, i], basic[i] = -1.0, -1 - i
        if wanted[i] < 0:
            open_rows[-1 - wanted[i]] = False
    for variable in wanted:
        if variable < 0:
            continue
        _column(inverse, table, variable, column)
        row, largest = -1, LEAST_PIVOT
        for i in range(rows):
            if open_rows[i] and abs(column[i]) > largest:
                row, largest = i, abs(column[i])
        if row >= 0:
            _pivot(inverse, column, row)
            basic[row], open_rows[row] = variable, False
    return inverse


@inner
def _price(table: Array, cost: Array, basic: Array, inverse: Array, duals: Array, reduced: Array) -> None:
    _fill(duals, 0.0)
    for i in range(len(basic)):
        add_scaled(duals, -cost[basic[i]], inverse[i])
    for variable in basic:
        if variable < 0:
            duals[-1 - variable] = 0.0
    _combine(duals, table, reduced)
    add_scaled(reduced, 1.0, cost)
    for variable in basic:
        reduced[variable] = 0.0


@inner
def _place(table: Array, bounds: Array, basic: Array, inverse: Array, reduced: Array, x: Array, work: Array) -> None:
    """Each priced variable goes to its cheaper bound, and the basic ones follow."""
    for j in range(len(x)):
        if reduced[j] > PRICED or x[j] < bounds[0, j]:
            x[j] = bounds[0, j]
        if reduced[j] < -PRICED or x[j] > bounds[1, j]:
            x[j] = bounds[1, j]
    for variable in basic:
        x[variable] = 0.0
    for i in range(len(basic)):
        work[i] = dot(table[i], x)
    for i in range(len(basic)):
        x[basic[i]] = -dot(inverse[i], work)


@inner
def _leaving(bounds: Array, basic: Array, inverse: Array, x: Array) -> tuple[int, float]:
    """The row of steepest edge, or -1, and by how much its variable must rise. That is NaN if it is not finite."""
    row, rise, steepest = -1, 0.0, 0.0
    for i in range(len(basic)):
        variable = basic[i]
        if not np.isfinite(x[variable]):
            return i, np.nan
        needed = min(max(x[variable], bounds[0, variable]), bounds[1, variable]) - x[variable]
        slope = needed * needed / dot(inverse[i], inverse[i])
        if abs(needed) > FEASIBLE and slope > steepest:
            row, rise, steepest = i, needed, slope
    return row, rise


@inner
def _sink(heap: Array, ratios: Array, at: int, count: int) -> None:
    """Restore a heap of variables, with the least ratio on top, from this place down."""
    while 2 * at + 1 < count:
        child = 2 * at + 1
        if child + 1 < count and ratios[heap[child + 1]] < ratios[heap[child]]:
            child += 1
        if ratios[heap[at]] <= ratios[heap[child]]:
            return
        heap[at], heap[child] = heap[child], heap[at]
        at = child


@inner
def _entering(bounds: Array, reduced: Array, effect: Array, needed: float, x: Array, heap: Array) -> tuple[int, float]:
    """Move the variables of cheapest effect to their bounds until one can give the rest of what is needed.

    That one enters. If there is none, it is -1, and what is still needed comes with it. `reduced` is written over.
    """
    ratios, count = reduced, 0
    for j in range(len(x)):
        if abs(effect[j]) > LEAST_ENTRY and x[j] != bounds[int(effect[j] > 0), j]:
            # Among equal prices the largest effect comes first.
            heap[count], ratios[j] = j, (abs(reduced[j]) + PRICED) / abs(effect[j])
            count += 1
    for at in range(count // 2, -1, -1):
        _sink(heap, ratios, at, count)
    for left in range(count - 1, -1, -1):
        j = heap[0]
        bound = bounds[int(effect[j] > 0), j]
        given = (bound - x[j]) * effect[j]
        if given >= needed - FEASIBLE / 2:
            return j, 0.0
        x[j], needed, heap[0] = bound, needed - given, heap[left]
        _sink(heap, ratios, 0, left)
    return -1, needed


@compiled
def _descend(table: Array, cost: Array, bounds: Array, basic: Array, x: Array, duals: Array) -> int:
    """Steps from one fresh inverse. The verdict is OPTIMAL only if none was needed."""
    inverse, work = _inverse(table, basic), np.empty(len(basic))
    reduced, effect = np.empty(len(x)), np.empty(len(x))
    heap = np.empty(len(x), np.int64)
    for step in range(STEPS_PER_ROW * len(basic) + 1):
        _price(table, cost, basic, inverse, duals, reduced)
        _place(table, bounds, basic, inverse, reduced, x, work)
        row, rise = _leaving(bounds, basic, inverse, x)
        if row < 0:
            return _STEPPED if step else OPTIMAL
        if np.isnan(rise):
            return UNDECIDED
        for i in range(len(work)):
            work[i] = -inverse[row, i] if rise > 0 else inverse[row, i]
        _combine(work, table, effect)
        for variable in basic:
            effect[variable] = 0.0
        entering, short = _entering(bounds, reduced, effect, abs(rise), x, heap)
        if entering < 0:
            sure = short > SURELY_INFEASIBLE * np.sqrt(dot(work, work))
            return INFEASIBLE if sure else UNDECIDED
        if abs(effect[entering]) < LEAST_PIVOT:
            return UNDECIDED
        _column(inverse, table, entering, work)
        _pivot(inverse, work, row)
        x[basic[row]] += rise
        basic[row] = entering if entering < len(x) - len(basic) else entering - len(x)
    return UNDECIDED


@inner
def _holds(table: Array, x: Array) -> bool:
    broken = 0
    for i in range(len(table)):
        broken += not abs(dot(table[i], x)) <= FEASIBLE
    return broken == 0


@compiled
def simplex(
    matrix: Array, cost: Array, least: Array, most: Array, lower: Array, upper: Array, known: Array, start: Array
) -> tuple[int, Array, Array, Array]:
    """The verdict, values, duals and basic variables of a `SmallProgram`.

    It starts from the `known` basic variables and the values `start` of a program that may have been smaller.
    """
    rows, columns = matrix.shape
    table, bounds = np.zeros((rows, columns + rows)), np.empty((2, columns + rows))
    costs, x = np.zeros(columns + rows), np.zeros(columns + rows)
    basic, duals = np.empty(rows, np.int64), np.empty(rows)
    add_scaled(x[: len(start)], 1.0, start)
    for j in range(columns):
        costs[j], bounds[0, j], bounds[1, j] = cost[j], least[j], most[j]
    for i in range(rows):
        add_scaled(table[i, :columns], 1.0, matrix[i])
        table[i, -1 - i], bounds[0, -1 - i], bounds[1, -1 - i] = -1.0, lower[i], upper[i]
        x[-1 - i] = dot(matrix[i], x)
        basic[i] = known[i] if i < len(known) else -1 - i
    for _ in range(MOST_INVERSES):
        verdict = _descend(table, costs, bounds, basic, x, duals)
        if verdict != _STEPPED:
            break
    if verdict == _STEPPED or (verdict == OPTIMAL and not _holds(table, x)):
        verdict = UNDECIDED
    for i in range(rows):
        duals[i] = -duals[i]
    return verdict, x[:columns], duals, basic
