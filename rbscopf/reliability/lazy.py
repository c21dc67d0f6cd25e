"""One state's least curtailment on a large grid, by small programs with rows for the branches that matter alone."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array
from rbscopf.reliability.convolution import LOST_MW
from rbscopf.reliability.least_cut import Curtailment, LeastCut
from rbscopf.reliability.topologies import Networks
from rbscopf.solvers.lp import ZERO_DUAL, accepted, new_highs
from rbscopf.solvers.small_lp import SmallProgram

OVERLOAD_MW = 1e-7
MOST_PASSES, MOST_ROUNDS, ROWS_PER_PASS = 12, 5, 20
LIKELY = 0.1  # a bus whose shift factor lies this far from the usual one is tried for a cut first
NEAR = 0.98  # the loading from which a branch gets its row


@dataclass(frozen=True)
class Trial:
    """A state's `network`, and by bus its `supply` and a balanced dispatch, with that dispatch's `flows`."""

    network: Networks
    supply: Array
    made: Array
    served: Array
    flows: Array

    def moved(self, made: Array, served: Array) -> "Trial":
        change = self.network.flows((made - self.made - served + self.served)[None])[0]
        return Trial(self.network, self.supply, made, served, self.flows + change)

    def balances(self, buses: Array) -> Array:
        """A row for each island that has one of these buses."""
        island = self.network.islands(0)[buses]
        return 1.0 * (np.unique(island)[:, None] == island)


class LazyProgram(LeastCut):
    """It settles a state or else gives None, and the whole program then does.

    A cut that is least under some of the limits, and that some dispatch serves under them all, is the optimum.
    """

    def __init__(self, rating: Array, cuttable: Array) -> None:
        super().__init__(cuttable)
        self._rating, self._highs, self._cuttable = rating, new_highs(), cuttable

    def serves(self, trial: Trial, rows: Array) -> tuple[bool, Array]:
        """Whether the units can move so as to end every overload, and the branches that have had rows.

        The smallest moves are sought, since they disturb the fewest other branches.
        """
        buses, rating, after = np.flatnonzero(trial.supply > 0), self._rating, trial.flows
        if np.isnan(after).any() or not len(buses):
            return False, rows
        most = np.append((trial.supply - trial.made)[buses], trial.made[buses]).clip(0)
        balances = trial.balances(buses)
        for _ in range(MOST_PASSES):
            loading = np.abs(after) / rating
            loading[rows] = 0
            new = np.flatnonzero(loading > NEAR)
            rows = np.append(rows, new[np.argsort(-loading[new], kind="stable")[:ROWS_PER_PASS]])
            matrix = np.vstack([balances, trial.network.shift_factors(0, rows, buses)])
            room, zeros = rating[rows] + OVERLOAD_MW / 2, np.zeros(len(balances))
            sides = (np.append(zeros, sign * room - trial.flows[rows]) for sign in (-1, 1))
            program = SmallProgram(np.hstack([matrix, -matrix]), np.ones(len(most)), 0 * most, most, *sides)
            if not program.solve(self._highs):
                break
            up, down = np.reshape(self._highs.getSolution().col_value, (2, -1))
            after = trial.moved(trial.made + np.bincount(buses, up - down, len(trial.made)), trial.served).flows
            if (np.abs(after) <= rating + OVERLOAD_MW).all():
                return True, rows
        return False, rows

    def least(self, trial: Trial, load: Array, rows: Array) -> tuple[Curtailment, Array] | None:
        """For load by [class, bus], from these rows. With it comes what one more MW of each bus's supply saves."""
        for _ in range(MOST_ROUNDS if len(rows) else 0):
            found = self._within(trial, load, rows)
            if found is None:
                break
            served = load.sum(axis=0) - np.bincount(self._bus, self._values[self._cuts], load.shape[1])
            served_by, more = self.serves(trial.moved(trial.made + _toward(trial, served), served), rows)
            if served_by:
                return found
            if len(more) == len(rows):
                break
            rows = more
        return None

    def _within(self, trial: Trial, load: Array, rows: Array) -> tuple[Curtailment, Array] | None:
        """Under these branches' limits. Cuts are tried first where they are likely, and their prices check that."""
        every, units = np.arange(len(trial.supply)), np.flatnonzero(trial.supply > 0)
        factors = trial.network.shift_factors(0, rows, every)
        on_buses = np.vstack([trial.balances(every), factors])
        likely = (np.abs(factors - np.median(factors, axis=1)[:, None]) > LIKELY).any(axis=0)
        likely |= trial.served < load.sum(axis=0)
        for tried in (likely, np.ones(len(every), bool)):
            self._class, self._bus = np.nonzero(self._cuttable & tried)
            self._load(trial, load, rows, on_buses)
            total = self._least(np.ones(len(self._cuts)))
            others = self._cuttable.any(axis=0) & ~tried
            if total is not None and (self._found.row_dual @ on_buses[:, others] < 1 - ZERO_DUAL).all():
                cut, saves = self._settled(total > LOST_MW)
                relief, made = np.bincount(rows, saves[self._flows], len(self._rating)), self._values[: len(units)]
                wanted = np.bincount(units, saves[: len(units)] * (made > 0), len(every))
                return Curtailment(cut, np.bincount(units, made, len(every)), relief), wanted
        return None

    def _load(self, trial: Trial, load: Array, rows: Array, on_buses: Array) -> None:
        """The columns are the supply, the cuts, the flows and the largest share."""
        units, rating, islands = np.flatnonzero(trial.supply > 0), self._rating[rows], len(on_buses) - len(rows)
        buses = np.append(units, self._bus)
        sides = on_buses @ (trial.made + load.sum(axis=0) - trial.served)
        sides[islands:] -= trial.flows[rows]
        matrix = np.hstack([on_buses[:, buses], -np.eye(len(on_buses), len(rows) + 1, -islands)])
        self._cuts, self._flows = np.arange(len(units), len(buses)), len(buses) + np.arange(len(rows))
        self._lower = np.concatenate([np.zeros(len(buses)), -rating, [0]])
        self._upper = np.concatenate([trial.supply[units], load[self._class, self._bus], rating, [np.inf]])
        SmallProgram(matrix, np.zeros(len(self._lower)), self._lower, self._upper, sides, sides).load(self._highs)

    def _share(self, classes: Array) -> None:
        """Only the cuts that have no price can still move, so only they get their rows."""
        tied = np.flatnonzero(self._reduced[self._cuts] <= ZERO_DUAL)
        self._shares, self._weights = np.full(len(self._cuts), -1), np.ones(len(self._cuts))
        self._shares[tied] = self._highs.getNumRow() + np.arange(len(tied))
        columns = np.column_stack([self._cuts[tied], np.full(len(tied), len(self._lower) - 1)]).ravel()
        free, starts, entries = np.full(len(tied), np.inf), 2 * np.arange(len(tied)), np.tile([1.0, -1.0], len(tied))
        accepted(self._highs.addRows(len(tied), -free, free, len(columns), starts, columns, entries))
        self._hold()
        super()._share(classes)


def _toward(trial: Trial, served: Array) -> Array:
    """Moves that balance each island for this load, in proportion to the units' room."""
    totals = trial.network.totals
    needed = totals((served - trial.served)[None])[0]
    room = np.where(needed > 0, trial.supply - trial.made, trial.made)
    return room * needed / totals(room[None])[0].clip(1e-12)
