"""Every pair of contingencies in DC, exactly.

Each lost element has a direction, as in `Outages`, and a pair's flows are f + a * d_i + b * d_j, where the
amplitudes a and b solve a system of two equations. To break a limit, one of the two terms must
fill half of the branch's room. So only the branches that either can move that far are computed.
"""

from collections.abc import Callable, Iterator

import numpy as np

from rbscopf.arrays import Array, batches, groups, totals
from rbscopf.assessment.harm import LOADING_STEP, Singles
from rbscopf.errors import InputError
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.contingencies import Contingencies, marks, members, split
from rbscopf.network.grid import Grid
from rbscopf.network.outages import Outages
from rbscopf.network.topology import is_cut

OVERLOAD_MW = 1e-6  # less is rounding
SINGULAR = 1e-12
USUAL_GROWTH, USUAL_MW = 1.25, 10  # an amplitude that the other outage takes beyond this gets every branch
MOST_ENTRIES = 1_000_000_000  # of the directions: 8 GB

Hits = tuple[Array, Array, Array]  # of overloads: the pair's place among the seconds, the watched branch, and the flow


def opened_branches(problem: Problem) -> list[Array]:
    """Each contingency's lost branches. A device's bare star bus stays hung on one, since losing it splits nothing."""
    grid, listed = problem.grid, problem.system.outages.contingencies
    in_device, used = problem.case.branches["device"].to_numpy()[grid.branch_rows] != "", problem.demand != 0
    used[grid.unit_bus] = True
    opened = []
    for k in range(len(listed)):
        lost = members(listed.branches, k)
        own = lost[in_device[lost]]
        parts = split(grid, own, np.zeros(grid.n_buses)) if len(own) else None
        opened.append(np.setdiff1d(lost, parts.hinges) if parts and not used[parts.dead].any() else lost)
    return opened


def splitting_pairs(grid: Grid, opened: list[Array]) -> tuple[Array, Array]:
    """Whether each two contingencies together split the network, as a symmetric matrix, and whether each does alone."""
    labels = grid.loop_marks
    size = np.array([len(lost) for lost in opened], int)
    alone = np.array([is_cut(labels[lost]) for lost in opened], bool)
    branch = np.array([lost[0] if len(lost) == 1 else -1 for lost in opened], int)
    own = np.append(labels, np.uint64(0))[branch]
    splits = (own[:, None] == own) & (branch[:, None] != branch) & (size == 1) & (size == 1)[:, None]
    splits[alone], splits[:, alone] = True, True
    for i in np.flatnonzero((size > 1) & ~alone):
        splits[i] = splits[:, i] = [is_cut(labels[np.union1d(opened[i], other)]) for other in opened]
    np.fill_diagonal(splits, False)
    return splits, alone


class DcPairs:
    """`moved[e]` is element e's direction on the watched branches, and `coupling[e]` on the elements themselves."""

    def __init__(self, dispatch: Dispatch) -> None:
        problem, grid = dispatch.problem, dispatch.problem.grid
        listed = problem.system.outages.contingencies
        opened = opened_branches(problem)
        lost = [np.append(own, grid.n_branches + members(listed.units, k)) for k, own in enumerate(opened)]
        elements = np.unique(np.concatenate([np.zeros(0, int), *lost]))
        self.sets = [np.searchsorted(elements, own) for own in lost]
        self.watched = np.flatnonzero(problem.system.ratings.lte < np.inf)
        self.splits, self.splits_alone = splitting_pairs(grid, opened)
        self.flows, self.drivers = dispatch.point[self.watched], dispatch.point[elements]
        self.rating = problem.system.ratings.lte[self.watched]
        self._set_directions(problem, elements)

    def _set_directions(self, problem: Problem, elements: Array) -> None:
        grid, weight, size = problem.grid, problem.participation, len(elements)
        if size * (size + len(self.watched)) > MOST_ENTRIES:
            raise InputError(
                f"all pairs of {size:,} outages would need over 8 GB. Give a shorter list as --contingencies."
            )
        branches, units = elements[elements < grid.n_branches], elements[elements >= grid.n_branches] - grid.n_branches
        each = marks(list(elements[:, None]), grid.n_branches + grid.n_units)
        singles = Contingencies(elements, np.zeros(size), each[:, : grid.n_branches], each[:, grid.n_branches :])
        outages = Outages(grid, singles, weight)
        self.moved, self.coupling = np.zeros((size, len(self.watched))), np.zeros((size, size))
        for batch in batches(np.union1d(self.watched, branches), 256) if size else ():
            rows = outages.rows(batch)
            own = np.flatnonzero(np.isin(batch, branches))
            rows[own, np.searchsorted(branches, batch[own])] = -1
            for table, kept in ((self.moved, self.watched), (self.coupling, branches)):
                inside = np.isin(batch, kept)
                table[:, np.searchsorted(kept, batch[inside])] = rows[inside].T
        self._couple_units(grid, weight, units)

    def _couple_units(self, grid: Grid, weight: Array, units: Array) -> None:
        island, own = grid.island[grid.unit_bus], slice(len(self.coupling) - len(units), None)
        others = (totals(island, weight, grid.n_islands)[island] - weight)[units]
        picks_up = weight[units] * (island[units, None] == island[units])
        # With no other unit to pick up, there is no solution.
        self.coupling[own, own] = picks_up / np.where(others > 0, others, np.nan)[:, None]
        self.drivers[own][others <= 0] = np.nan
        np.fill_diagonal(self.coupling, -1)

    def singles(self) -> Singles:
        """What each contingency does by itself to the watched branches."""
        unsolved = np.zeros(len(self.sets), bool)

        def steps(k: int) -> Array:
            (flows,), (unsolved[k],) = self._after(self.sets[k][None])
            over = np.abs(flows) > self.rating + OVERLOAD_MW
            return np.where(over, (np.abs(flows) / self.rating - 1) / LOADING_STEP, 0)

        return Singles.of(map(steps, range(len(self.sets))), len(self.rating), unsolved)

    def _after(self, sets: Array) -> tuple[Array, Array]:
        """The watched flows after each row of elements, and which rows have no solution."""
        matrices = -np.nan_to_num(self.coupling[sets[:, None, :], sets[:, :, None]])
        singular = np.abs(np.linalg.det(matrices)) < SINGULAR ** np.sqrt(max(1, sets.shape[1] / 2))
        matrices[singular] = np.eye(sets.shape[1])
        amplitudes = np.linalg.solve(matrices, np.nan_to_num(self.drivers[sets])[:, :, None])[:, :, 0]
        flows = self.flows + np.einsum("pe,peb->pb", amplitudes, self.moved[sets])
        unsolved = singular | np.isnan(self.drivers[sets]).any(axis=1)
        flows[unsolved] = np.nan
        return flows, unsolved

    def _overloads(self, flows: Array, pairs: Array, watched: Array | slice = slice(None)) -> Hits:
        pair, branch = np.nonzero(np.abs(flows) > self.rating[watched] + OVERLOAD_MW)
        return pairs[pair], np.arange(len(self.rating))[watched][branch], flows[pair, branch]

    def scan(self, tick: Callable[[float], None]) -> Iterator[tuple[int, Array, Array, Hits]]:
        """For each contingency: its seconds, which of those pairs have no solution, and their overloads."""
        one = np.flatnonzero([len(own) == 1 for own in self.sets])
        simple = np.sort(one[np.unique([self.sets[k][0] for k in one], return_index=True)[1]])
        general = np.setdiff1d(np.arange(len(self.sets)), simple)
        for done, k in enumerate(general.tolist()):
            tick(done / len(self.sets))
            seconds = np.append(general[done + 1 :], simple)
            yield k, *self._general(k, seconds[~self.splits[k, seconds]])
        element = np.array([self.sets[k][0] for k in simple], int)
        usual = USUAL_GROWTH * np.abs(self.drivers[element]) + USUAL_MW
        room = (self.rating - np.abs(self.flows)) / 2
        near = marks(
            [
                np.flatnonzero(np.abs(self.moved[e]) * most > room.clip(0))
                for e, most in zip(element, usual, strict=True)
            ],
            len(room),
        )
        owner = np.repeat(np.arange(len(simple)), np.diff(near.indptr))
        entry = self.moved[element[owner], near.indices]
        for i, k in enumerate(simple.tolist()):
            tick((len(general) + i) / len(self.sets))
            later = slice(near.indptr[i + 1], None)
            theirs = (owner[later] - i - 1, near.indices[later], entry[later])
            own = np.union1d(members(near, i), np.flatnonzero(room < 0))
            yield (
                k,
                simple[i + 1 :],
                *self._simple(element[i:], usual[i:], self.splits[k, simple[i + 1 :]], own, theirs),
            )

    def _general(self, k: int, seconds: Array) -> tuple[Array, Array, Hits]:
        unions = [np.union1d(self.sets[k], self.sets[j]) for j in seconds.tolist()]
        unsolved, hits = np.zeros(len(seconds), bool), [self._overloads(np.zeros((0, len(self.flows))), seconds)]
        for size, alike in groups(np.array([len(union) for union in unions], int)):
            for batch in batches(alike, max(1, 200 // max(1, size))):
                flows, unsolved[batch] = self._after(np.array([unions[j] for j in batch], int))
                hits.append(self._overloads(flows, batch))
        return seconds, unsolved, _joined(hits)

    def _simple(self, elements: Array, usual: Array, splits: Array, own: Array, theirs: Hits) -> tuple[Array, Hits]:
        """The first element with each other one. `own` are the branches near it, and `theirs` those near the others."""
        first, others, f, d = elements[0], elements[1:], self.flows, self.moved[elements[0]]
        onto, back = self.coupling[first, others], self.coupling[others, first]
        determinant = 1 - onto * back
        a = (self.drivers[first] + back * self.drivers[others]) / np.where(
            np.abs(determinant) < SINGULAR, np.nan, determinant
        )
        b = self.drivers[others] + onto * a
        unsolved = np.isnan(b) & ~splits
        unusual = np.flatnonzero(((np.abs(a) > usual[0]) | (np.abs(b) > usual[1:])) & ~splits)
        whole = f + a[unusual, None] * d + b[unusual, None] * self.moved[others[unusual]]
        a[unusual] = a[splits] = np.nan  # which no test passes
        mine = f[own] + a[:, None] * d[own] + b[:, None] * self.moved[others[:, None], own]
        pair, branch, entry = theirs
        flows = f[branch] + a[pair] * d[branch] + b[pair] * entry
        over = np.flatnonzero(np.abs(flows) > self.rating[branch] + OVERLOAD_MW)
        over = over[~np.isin(branch[over], own)]
        hits = [self._overloads(whole, unusual), self._overloads(mine, np.arange(len(a)), own)]
        return unsolved, _joined([*hits, (pair[over], branch[over], flows[over])])


def _joined(hits: list[Hits]) -> Hits:
    pair, branch, flow = map(np.concatenate, zip(*hits, strict=True))
    return pair, branch, flow
