"""Branches in series lie on the same loops, so their outages move every flow alike, and one solve serves them all."""

import numpy as np

from rbscopf.arrays import Array, ranges
from rbscopf.network.grid import Grid
from rbscopf.network.pairs import Pairs, join


class Series:
    """By term: its `leader`, and the `sign` by which its direction is the leader's. A `plain` one loses one branch."""

    def __init__(self, grid: Grid, driver: Array, plain: Array) -> None:
        self._driver, self.leader, self.sign = driver, np.arange(len(driver)), np.ones(len(driver))
        terms = np.flatnonzero(plain)
        terms = terms[~grid.is_tie[driver[terms]]]
        _, first, group = np.unique(grid.loop_marks[driver[terms]], return_index=True, return_inverse=True)
        # Any flow that only circulates is the same in both, but for its sign.
        shift = np.random.default_rng(0).normal(size=grid.n_branches)
        circulating = grid.flows(np.zeros(grid.n_buses), shift)[driver[terms]]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = circulating / circulating[first[group]]
        alike = np.abs(np.abs(ratio) - 1) < 1e-6
        self.leader[terms[alike]], self.sign[terms[alike]] = terms[first[group[alike]]], np.sign(ratio[alike])

    def shared(self, entries: Pairs, terms: Array, watched: Array) -> Pairs:
        """The leaders' entries, by branch and term, with the same for those of these terms that follow one."""
        followers = terms[self.leader[terms] != terms]
        followers = followers[np.argsort(self.leader[followers], kind="stable")]
        leaders = self.leader[followers]
        counts = np.bincount(leaders, minlength=len(self.leader))
        each = counts[entries.state]
        term = followers[ranges((np.cumsum(counts) - counts)[entries.state], each)]
        copied = Pairs(np.repeat(entries.branch, each), term, np.repeat(entries.value, each) * self.sign[term])
        on_leaders = Pairs(self._driver[leaders], followers, -self.sign[followers])
        added = join([copied, on_leaders[watched[on_leaders.branch]]])
        return join([entries, added[added.branch != self._driver[added.state]]])
