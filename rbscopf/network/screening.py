"""Find every post-contingency flow above a threshold, exactly, without holding the dense LODF.

One pass over all directions keeps the entries that can move a branch by more than a margin.
A branch that those entries, plus the margin, could take past its threshold gets its exact row.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, ranges
from rbscopf.network.outages import Outages
from rbscopf.network.pairs import NO_PAIRS, Pairs, join

MARGIN = 0.03  # of a branch's rating
BLOCK_ENTRIES = 1_500_000  # per block of directions, to stay near the processor's cache
SCAN_ENTRIES = 100_000  # per block of exact rows, which is passed over several times
MOST_CACHED = 300_000_000  # entries of exact rows: 2.4 GB
SMALL = 200_000  # with so few branch-term entries, exact rows for all are cheaper than screening


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _batches(items: Array, size: int) -> list[Array]:
    return [items[first : first + size] for first in range(0, len(items), size)]


class Screen:
    """Exact post-contingency flows of the branches that matter. `rating` (MW) sets the margins."""

    def __init__(self, outages: Outages, rating: Array, jobs: int | None = None) -> None:
        self.outages, self._jobs = outages, jobs or min(cores(), 4)
        n_branches, self._n_terms = outages.grid.n_branches, len(outages.driver)
        self._margin = MARGIN * rating
        self._cap = np.full(self._n_terms, -1.0)  # the kept entries hold for drivers up to this, in MW
        self._kept = NO_PAIRS  # by branch and term
        self._slot = np.full(n_branches, -1)
        self._rows, self._last_suspect = np.empty((0, self._n_terms)), np.zeros(n_branches, int)
        self._dead = sparse.csr_array(outages.dead_branches.T)

    def above(self, point: Array, threshold: Array, tick: Callable[[float], None] = lambda share: None) -> Pairs:
        """The flows after any contingency whose size exceeds `threshold`, ordered by branch.

        `point` is the intact flows followed by the unit outputs. `tick` hears of progress.
        """
        outages = self.outages
        if not outages.count:
            return NO_PAIRS
        drivers = point[outages.driver]
        suspects = self._suspects(point[: len(threshold)], drivers, threshold, tick)
        self._last_suspect[suspects] = self._last_suspect.max() + 1
        parts = []
        for batch in _batches(suspects, 512):
            self._cache(batch)
            blocks = _batches(batch, max(1, SCAN_ENTRIES // self._n_terms))
            parts += [self._scan(branches, point, drivers, threshold) for branches in blocks]
        return join(parts)

    def _scan(self, branches: Array, point: Array, drivers: Array, threshold: Array) -> Pairs:
        after = self._rows[self._slot[branches]]
        after *= drivers
        if self._n_terms > self.outages.count:
            after = np.add.reduceat(after, self.outages.first[:-1], axis=1)
        after += point[branches, None]
        first = self._dead.indptr[branches]
        dead = self._dead.indptr[branches + 1] - first
        after[np.repeat(np.arange(len(branches)), dead), self._dead.indices[ranges(first, dead)]] = 0
        where = np.flatnonzero(np.abs(after) > threshold[branches, None])
        row, state = np.divmod(where, after.shape[1])
        return Pairs(branches[row], state, after.ravel()[where])

    def _suspects(self, flows: Array, drivers: Array, threshold: Array, tick: Callable[[float], None]) -> Array:
        if len(flows) * self._n_terms <= SMALL:
            return np.flatnonzero(threshold < np.inf)
        outgrown = np.flatnonzero(np.abs(drivers) > self._cap)
        if len(outgrown):
            self._cap[outgrown] = 2 * np.abs(drivers[outgrown]) + 50
            self._keep(outgrown, tick)
        with np.errstate(invalid="ignore"):  # unrated branches give inf - inf, which compares false
            room = threshold - self._margin
        kept = self._kept
        moves = Pairs(kept.branch, self.outages.state_of_term[kept.state], kept.value * drivers[kept.state])
        if self._n_terms > self.outages.count:
            moves = moves.summed()
        suspect = np.abs(flows) > room
        suspect[moves.branch[np.abs(flows[moves.branch] + moves.value) > room[moves.branch]]] = True
        return np.flatnonzero(suspect)

    def _keep(self, terms: Array, tick: Callable[[float], None]) -> None:
        outages = self.outages
        outages.prepare_blocks()
        width = int(np.clip(BLOCK_ENTRIES // len(self._margin), 32, 256))
        blocks = _batches(terms, width)
        parts = [self._kept[~np.isin(self._kept.state, terms)]]
        pool = ThreadPoolExecutor(self._jobs)
        try:
            for done, part in enumerate(pool.map(self._large_entries, blocks), 1):
                parts.append(part)
                tick(done / len(blocks))
        finally:
            pool.shutdown(cancel_futures=True)
        self._kept = join(parts)

    def _large_entries(self, terms: Array) -> Pairs:
        outages = self.outages
        # The terms of one contingency share the margin between them.
        return outages.large_entries(terms, self._cap[terms] * outages.size[outages.state_of_term[terms]], self._margin)

    def _cache(self, branches: Array) -> None:
        """See that these branches have their exact rows."""
        new = branches[self._slot[branches] < 0]
        if not len(new):
            return
        slots = self._free_slots(len(new), branches)
        for batch, at in zip(_batches(new, 64), _batches(slots, 64), strict=True):
            self._rows[at] = self.outages.rows(batch)
            self._slot[batch] = at

    def _free_slots(self, count: int, keep: Array) -> Array:
        """Grow the cache while it is small; after that, drop the rows that were suspects longest ago."""
        size, freed = len(self._rows), np.zeros(0, int)
        if (size + count) * self._n_terms > MOST_CACHED:
            idle = np.setdiff1d(np.flatnonzero(self._slot >= 0), keep)
            idle = idle[np.argsort(self._last_suspect[idle], kind="stable")[:count]]
            freed, self._slot[idle] = self._slot[idle], -1
        # In place, since a copy would double the peak.
        self._rows.resize((size + count - len(freed), self._n_terms), refcheck=False)
        return np.append(freed, np.arange(size, len(self._rows)))

    def weights(self, sums: list[Pairs]) -> sparse.csr_array:
        """Restate weighted sums of flows, in any states, as weights on the operating point: a row each."""
        outages, pairs = self.outages, join(sums)
        row = np.repeat(np.arange(len(sums)), [len(part) for part in sums])
        size = outages.size[pairs.state]
        terms, branch = ranges(outages.first[pairs.state], size), np.repeat(pairs.branch, size)
        self._cache(np.flatnonzero(np.bincount(branch)))
        values = np.append(pairs.value, np.repeat(pairs.value, size) * self._rows[self._slot[branch], terms])
        where = (np.append(row, np.repeat(row, size)), np.append(pairs.branch, outages.driver[terms]))
        return sparse.csr_array((values, where), (len(sums), outages.grid.n_branches + outages.grid.n_units))
