"""Find every post-contingency flow above a threshold, exactly, without holding the dense LODF.

One pass over all directions keeps the entries that can move a branch by more than a margin.
Where a branch is further than that from its threshold, only a kept entry can take it past, and the
entry gives the flow. The other branches get their exact rows.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, batches, groups, ranges
from rbscopf.network.outages import Outages, Watch
from rbscopf.network.pairs import NO_PAIRS, Pairs, join
from rbscopf.workers import cores

MARGIN = 0.1  # of a branch's rating
SCAN_ENTRIES = 100_000  # per block of exact rows, which is passed over several times
ROWS_AT_ONCE = 256
ENTRIES_AT_ONCE = 16_000  # of those kept, so that what is made of them stays in the cache
MOST_CACHED = 100_000_000  # entries of exact rows: 800 MB
SMALL = 200_000  # with so few branch-term entries, exact rows for all are cheaper than screening
COSTLY = 30_000_000  # with so many, a wild dispatch has too many stressed flows to list


def _passing(moves: Pairs, flows: Array, threshold: Array) -> Pairs:
    """The flows that these moves put above a threshold."""
    after = moves.valued(flows.take(moves.branch) + moves.value)
    return after[np.flatnonzero(np.abs(after.value) > threshold.take(after.branch))]


class Screen:
    """Exact post-contingency flows of the branches that matter. `rating` (MW) sets the margins."""

    def __init__(self, outages: Outages, rating: Array, jobs: int | None = None) -> None:
        self.outages, self.jobs = outages, jobs or min(cores(), 4)
        n_branches, self._n_terms = outages.grid.n_branches, len(outages.driver)
        self._margin = MARGIN * rating
        self._cap = np.full(self._n_terms, -1.0)  # the kept entries hold for drivers up to this, in MW
        self._kept, self._keys = NO_PAIRS, np.zeros(0, int)  # in order of branch and term
        self._slot = np.full(n_branches, -1)
        self._rows, self._last_suspect = np.empty((0, self._n_terms)), np.zeros(n_branches, int)
        self._dead = sparse.csr_array(outages.dead_branches.T)
        # Contingencies of one term that cut nothing off, so that one entry is their whole effect on a branch.
        self._simple = (outages.size[:-1] == 1) & (np.diff(outages.dead_buses.indptr) == 0)
        self._simple &= np.diff(outages.dead_branches.indptr) + np.diff(outages.dead_units.indptr) == 1

    @cached_property
    def _watch(self) -> Watch:
        return self.outages.watch(self._margin)

    def above(self, point: Array, threshold: Array, tick: Callable[[float], None] = lambda share: None) -> Pairs:
        """The flows after any contingency whose size exceeds `threshold`, ordered by branch.

        `point` is the intact flows followed by the unit outputs. `tick` hears of progress.
        """
        outages = self.outages
        if not outages.count:
            return NO_PAIRS
        drivers = point[outages.driver]
        suspects, known = self._suspects(point[: len(threshold)], drivers, threshold, tick)
        self._last_suspect[suspects] = self._last_suspect.max() + 1
        parts = [known]
        for batch in batches(suspects, ROWS_AT_ONCE):
            self._cache(batch)
            blocks = batches(batch, max(1, SCAN_ENTRIES // self._n_terms))
            parts += [self._scan(branches, point, drivers, threshold) for branches in blocks]
        found = join(parts)
        return found[np.argsort(found.branch, kind="stable")] if len(known) else found

    @property
    def costly(self) -> bool:
        return len(self._margin) * self._n_terms > COSTLY

    def some_above(self, point: Array, threshold: Array, tick: Callable[[float], None]) -> Pairs:
        """Those flows of `above` that the kept entries show at once. For a dispatch that is still far off."""
        drivers = point[self.outages.driver]
        if self._cap[0] < 0:
            self._keep(drivers, tick)
        after = self._estimates(point, drivers, threshold)
        return after[self._simple[after.state]]

    def _estimates(self, flows: Array, drivers: Array, threshold: Array) -> Pairs:
        """The flows that the kept entries alone put above a threshold."""
        kept = self._kept
        if self._n_terms > self.outages.count:
            moves = Pairs(kept.branch, self.outages.state_of_term[kept.state], kept.value * drivers[kept.state])
            return _passing(moves.summed(), flows, threshold)
        parts = (kept[first : first + ENTRIES_AT_ONCE] for first in range(0, len(kept), ENTRIES_AT_ONCE))
        return join(_passing(part.times(drivers.take(part.state)), flows, threshold) for part in parts)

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

    def _suspects(
        self, flows: Array, drivers: Array, threshold: Array, tick: Callable[[float], None]
    ) -> tuple[Array, Pairs]:
        """The branches that need their exact rows, and the other branches' flows above the threshold."""
        if len(flows) * self._n_terms <= SMALL:
            return np.flatnonzero(threshold < np.inf), NO_PAIRS
        self._keep(drivers, tick)
        with np.errstate(invalid="ignore"):  # unrated branches give inf - inf, which compares false
            room = threshold - self._margin
        after, suspect = self._estimates(flows, drivers, room), np.abs(flows) > room
        suspect[after.branch[~self._simple[after.state]]] = True
        return np.flatnonzero(suspect), after[~suspect[after.branch] & (np.abs(after.value) > threshold[after.branch])]

    def _keep(self, drivers: Array, tick: Callable[[float], None]) -> None:
        """Renew the entries of the terms whose drivers have outgrown them, and of those in series with one."""
        outgrown = np.abs(drivers) > self._cap
        if not outgrown.any():
            return
        series, outages = self.outages.series, self.outages
        leaders = np.unique(series.leader[outgrown])
        stale = np.isin(series.leader, leaders)
        self._cap[stale] = 2 * np.abs(drivers[stale]) + 50
        # The terms of one contingency share the margin between them.
        reach = np.zeros(self._n_terms)
        np.maximum.at(reach, series.leader, self._cap * outages.size[outages.state_of_term])
        renewed = series.shared(self._large_entries(leaders, reach, tick), np.flatnonzero(stale), self._margin < np.inf)
        kept = join([self._kept[~stale[self._kept.state]], renewed])
        keys = kept.branch * self._n_terms + kept.state
        order = np.argsort(keys, kind="stable")
        self._kept, self._keys = kept[order], keys[order]

    def _large_entries(self, terms: Array, reach: Array, tick: Callable[[float], None]) -> Pairs:
        outages, watch = self.outages, self._watch
        blocks, parts, pool = batches(terms, outages.grid.block_solver.width), [], ThreadPoolExecutor(self.jobs)
        try:
            for part in pool.map(lambda block: outages.large_entries(block, reach[block], watch), blocks):
                parts.append(part)
                tick(len(parts) / len(blocks))
        finally:
            pool.shutdown(cancel_futures=True)
        return join(parts)

    def _cache(self, branches: Array) -> None:
        """See that these branches have their exact rows."""
        new = branches[self._slot[branches] < 0]
        if not len(new):
            return
        slots = self._free_slots(len(new), branches)
        for batch, at in zip(batches(new, 64), batches(slots, 64), strict=True):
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

    def _entries(self, branches: Array, terms: Array) -> Array:
        """Each term's direction on the branch beside it: a kept entry, or else from the branch's exact row."""
        keys, entries = branches * self._n_terms + terms, np.empty(len(terms))
        at = np.searchsorted(self._keys, keys).clip(0, len(self._keys) - 1)
        kept = self._keys[at] == keys if len(self._keys) else np.zeros(len(keys), bool)
        entries[kept], others = self._kept.value[at[kept]], np.flatnonzero(~kept)
        distinct, which = np.unique(branches[others], return_inverse=True)
        for batch, own in groups(which // ROWS_AT_ONCE):
            self._cache(distinct[batch * ROWS_AT_ONCE :][:ROWS_AT_ONCE])
            entries[others[own]] = self._rows[self._slot[branches[others[own]]], terms[others[own]]]
        return entries

    def weights(self, sums: list[Pairs]) -> sparse.csr_array:
        """Restate weighted sums of flows, in any states, as weights on the operating point: a row each."""
        return self.weights_by_row(join(sums), np.repeat(np.arange(len(sums)), [len(part) for part in sums]), len(sums))

    def weights_by_row(self, pairs: Pairs, row: Array, count: int) -> sparse.csr_array:
        """As `weights`, with each pair summed into its `row`."""
        outages = self.outages
        size = outages.size[pairs.state]
        terms, branch = ranges(outages.first[pairs.state], size), np.repeat(pairs.branch, size)
        values = np.append(pairs.value, np.repeat(pairs.value, size) * self._entries(branch, terms))
        where = (np.append(row, np.repeat(row, size)), np.append(pairs.branch, outages.driver[terms]))
        return sparse.csr_array((values, where), (count, outages.grid.n_branches + outages.grid.n_units))
