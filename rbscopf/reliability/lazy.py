"""One state's least curtailment on a large grid, by small programs with rows for the branches that matter alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rbscopf.arrays import Array
from rbscopf.reliability.convolution import LOST_MW
from rbscopf.reliability.least_cut import Curtailment, LeastCut
from rbscopf.reliability.topologies import Network
from rbscopf.solvers.lp import ZERO_DUAL, accepted, new_highs
from rbscopf.solvers.small_lp import Corner, SmallProgram

OVERLOAD_MW = 1e-7
MOST_PASSES, MOST_ROUNDS, ROWS_PER_PASS = 12, 5, 20
NEAR = 0.98  # the loading from which a branch gets its row
ALIKE = 1e-9  # shift factors that differ by less are one


@dataclass(frozen=True)
class Trial:
    """A state's `network`, and by bus its `supply` and a balanced dispatch, with that dispatch's `flows`."""

    network: Network
    supply: Array
    made: Array
    served: Array
    flows: Array

    def moved(self, made: Array, served: Array) -> "Trial":
        change = self.network.flows(made - self.made - served + self.served)
        return Trial(self.network, self.supply, made, served, self.flows + change)

    def serving(self, served: Array) -> "Trial":
        """Balanced for this load, in proportion to the units' room."""
        needed = self.network.totals(served - self.served)
        room = np.where(needed > 0, self.supply - self.made, self.made)
        return self.moved(self.made + room * needed / self.network.totals(room).clip(1e-12), served)


class _Least(NamedTuple):
    """A least total cut. Its columns are the supply at `units` and then the cuts, and `rows` are branches."""

    program: SmallProgram
    corner: Corner
    units: Array
    rows: Array
    trial: Trial

    @property
    def reduced(self) -> Array:
        return self.program.cost - self.corner.duals @ self.program.matrix


class LazyProgram(LeastCut):
    """It settles a state or else gives None, and the whole program then does.

    A cut that is least under some of the limits, and that some dispatch serves under them all, is the optimum.
    """

    def __init__(self, rating: Array, cuttable: Array) -> None:
        super().__init__(cuttable)
        self._rating, self._highs, self._cuttable = rating, new_highs(), np.nonzero(cuttable)

    def _with_worst(self, rows: Array, flows: Array) -> Array:
        loading = np.abs(flows) / self._rating
        loading[rows] = 0
        new = np.flatnonzero(loading > NEAR)
        return np.append(rows, new[np.argsort(-loading[new], kind="stable")[:ROWS_PER_PASS]])

    def _is_safe(self, trial: Trial) -> bool:
        return bool((np.abs(trial.flows) <= self._rating + OVERLOAD_MW).all())

    def serves(self, trial: Trial, rows: Array) -> tuple[bool, Array]:
        """Whether the units can move so as to end every overload, and the branches that have had rows.

        The smallest moves are sought, since they disturb the fewest other branches.
        """
        buses, after, corner = np.flatnonzero(trial.supply > 0), trial, None
        most = np.append((trial.supply - trial.made)[buses], trial.made[buses]).clip(0)
        balances = trial.network.balances(buses)
        for _ in range(MOST_PASSES if len(buses) else 0):
            rows = self._with_worst(rows, after.flows)
            matrix = np.vstack([balances, trial.network.shift_factors(rows, buses)])
            room, zeros = self._rating[rows] + OVERLOAD_MW / 2, np.zeros(len(balances))
            sides = (np.append(zeros, sign * room - trial.flows[rows]) for sign in (-1, 1))
            program = SmallProgram(np.hstack([matrix, -matrix]), np.ones(len(most)), 0 * most, most, *sides)
            if not (corner := program.solve(self._highs, corner)):
                break
            up, down = corner.values.reshape(2, -1)
            after = trial.moved(trial.made + np.bincount(buses, up - down, len(trial.made)), trial.served)
            if self._is_safe(after):
                return True, rows
        return False, rows

    def least(self, trial: Trial, load: Array, rows: Array) -> tuple[Curtailment, Array] | None:
        """For load by [class, bus], from these rows. With it comes what one more MW of each bus's supply saves."""
        for _ in range(MOST_ROUNDS if len(rows) else 0):
            found = self._least_total(trial, load, rows)
            if found is None:
                break
            cut = self._evenly(found)
            served = load.sum(axis=0) - np.bincount(self._cuttable[1], cut, load.shape[1])
            shared, rows = found.trial.serving(served), found.rows
            if not self._is_safe(shared):
                is_served, rows = self.serves(shared, rows)
                if not is_served and len(rows) == len(found.rows):
                    break
                if not is_served:
                    continue
            return self._curtailment(found, cut)
        return None

    def _least_total(self, trial: Trial, load: Array, rows: Array) -> _Least | None:
        units, demand = np.flatnonzero(trial.supply > 0), load.sum(axis=0)
        buses, every = np.append(units, self._cuttable[1]), np.arange(len(demand))
        most, cost = np.append(trial.supply[units], load[self._cuttable]), 1.0 * (np.arange(len(buses)) >= len(units))
        balances, corner = trial.network.balances(every), Corner.at(trial.made[units])
        for _ in range(MOST_PASSES):
            on_buses = np.vstack([balances, trial.network.shift_factors(rows, every)])
            middle, room = on_buses @ (trial.made + demand - trial.served), np.zeros(len(on_buses))
            middle[len(balances) :] -= trial.flows[rows]
            room[len(balances) :] = self._rating[rows]
            matrix = on_buses.take(buses, axis=1)
            program = SmallProgram(matrix, cost, 0 * most, most, middle - room, middle + room)
            if not (found := program.solve(self._highs, corner)):
                break
            corner, (made, cut) = found, np.split(found.values, [len(units)])
            served = demand - np.bincount(self._cuttable[1], cut, len(demand))
            after = trial.moved(np.bincount(units, made, len(demand)), served)
            if self._is_safe(after):
                return _Least(program, corner, units, rows, after)
            rows = self._with_worst(rows, after.flows)
        return None

    def _curtailment(self, found: _Least, mw: Array) -> tuple[Curtailment, Array]:
        cut, units, made = np.zeros(self._shape), found.units, found.trial.made
        cut[self._cuttable] = np.where(mw > 0.1 * LOST_MW, mw, 0)
        prices, saves = np.abs(found.corner.duals[-len(found.rows) :]), -found.reduced[: len(units)]
        relief = np.bincount(found.rows, prices * (prices > ZERO_DUAL), len(self._rating))
        return Curtailment(cut, made, relief), np.bincount(units, saves * (saves > ZERO_DUAL), len(made))

    def _evenly(self, found: _Least) -> Array:
        """Each cut, shared by the rule under the limits that have rows. Only what has no price can still move."""
        program, cut, first = found.program, found.corner.values[len(found.units) :].copy(), len(found.units)
        free = np.flatnonzero((np.abs(found.reduced) <= ZERO_DUAL) & (program.most > 0))
        tied = free[free >= first]
        if len(tied) > 1 and cut[tied - first].sum() > 0.1 * LOST_MW:
            shared = _by_pockets(found, free, tied)
            cut[tied - first] = self._by_program(found, free, tied) if shared is None else shared
        return cut

    def _by_program(self, found: _Least, free: Array, tied: Array) -> Array:
        """The columns are the free supply, the tied cuts, the rows' activities and the largest share."""
        program, values, count = found.program, found.corner.values, len(found.program.lower)
        activity, held = program.matrix @ values, np.abs(found.corner.duals) > ZERO_DUAL
        self._lower = np.concatenate([np.zeros(len(free)), np.where(held, activity, program.lower), [0]])
        self._upper = np.concatenate([program.most[free], np.where(held, activity, program.upper), [np.inf]])
        matrix = np.hstack([program.matrix[:, free], -np.eye(count, count + 1)])
        sides = program.matrix[:, free] @ values[free] - activity
        SmallProgram(matrix, np.zeros(len(self._lower)), self._lower, self._upper, sides, sides).load(self._highs)
        self._cuts, self._shares = np.arange(len(free) - len(tied), len(free)), count + np.arange(len(tied))
        columns = np.column_stack([self._cuts, np.full(len(tied), len(self._lower) - 1)]).ravel()
        wide, starts, entries = np.full(len(tied), np.inf), 2 * np.arange(len(tied)), np.tile([1.0, -1.0], len(tied))
        accepted(self._highs.addRows(len(tied), -wide, wide, len(columns), starts, columns, entries))
        self._weights, self._free = np.ones(len(tied)), self._upper > self._lower
        self._values, self._reduced = np.concatenate([values[free], activity, [0]]), np.zeros(len(self._lower))
        self._spread(np.arange(len(tied)))
        return self._values[self._cuts]


def _by_pockets(found: _Least, free: Array, tied: Array) -> Array | None:
    """Cuts that act alike on every priced row form a pocket. If those rows fix each pocket's total, and the other rows
    allow it, its buses lose equal shares of their load. Otherwise None."""
    program, values = found.program, found.corner.values
    held = (np.abs(found.corner.duals) > ZERO_DUAL) | (program.lower == program.upper)
    effects = program.matrix[held]
    mark = np.cos(np.arange(len(effects))) @ effects[:, tied]
    order = np.argsort(mark)
    starts = np.diff(mark[order], prepend=-np.inf) > ALIKE
    pocket, leaders = (np.cumsum(starts) - 1)[np.argsort(order)], tied[order[starts]]
    if len(leaders) > len(effects) or np.abs(effects[:, tied] - effects[:, leaders[pocket]]).max() > ALIKE:
        return None
    others = effects[:, free[: -len(tied)]]
    rank = np.linalg.matrix_rank(others, ALIKE) if others.size else 0
    if np.linalg.matrix_rank(np.hstack([others, effects[:, leaders]]), ALIKE) < rank + len(leaders):
        return None
    shared = program.most[tied] * (np.bincount(pocket, values[tied]) / np.bincount(pocket, program.most[tied]))[pocket]
    activity = program.matrix @ values + program.matrix[:, tied] @ (shared - values[tied])
    allowed = (activity >= program.lower - OVERLOAD_MW / 2) & (activity <= program.upper + OVERLOAD_MW / 2)
    return shared if allowed.all() else None
