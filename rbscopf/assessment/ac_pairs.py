"""Mitra's screen for pairs of outages (9.2), from the AC solutions of the single ones."""

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, batches
from rbscopf.assessment.harm import LOADING_STEP, STEP_PU, Singles
from rbscopf.assessment.judge import Judge
from rbscopf.case.options import PairOptions
from rbscopf.formulation.ac_states import OVERLOAD_MVA, VOLTAGE_PU, flow_seconds
from rbscopf.network.ac_flow import Solution
from rbscopf.workers import in_order

LEAST_CHANGE = 0.1  # MVA or Mvar; a smaller change is no reason to pair, whatever its share


def _measures(judge: Judge, state: Solution | None) -> Array:
    """Branch MVA, then bus voltages, then by unit its bus's Mvar and whether that is at a limit."""
    grid = judge.problem.grid
    if state is None:
        return np.full(grid.n_branches + grid.n_buses + 2 * grid.n_units, np.nan)
    mvar = state.regulated_q[grid.unit_bus] * state.flow.ac.base
    return np.concatenate([state.mva, state.vm, mvar, state.held[grid.unit_bus] != 0])


def _changes(judge: Judge, states: Array) -> Array:
    intact = _measures(judge, judge.intact)
    intact[len(intact) - judge.problem.grid.n_units :] = 0
    return np.array([_measures(judge, judge.after(k)[1]) - intact for k in states.tolist()], np.float32)


def steps_beyond(judge: Judge, mva: Array, vm: Array) -> Array:
    """How far each branch, and then each bus, is beyond its limit, in the steps by which harm is counted."""
    rating, outside = judge.problem.system.ratings.lte, np.maximum(judge.low - vm, vm - judge.high)
    by_branch = np.where(mva > rating + OVERLOAD_MVA, (mva / rating - 1) / LOADING_STEP, 0)
    return np.append(by_branch, np.where(outside > VOLTAGE_PU, outside / STEP_PU, 0))


class PairScreen:
    """`kept` marks the pairs worth solving, symmetrically, and `alone` the outages that fail by themselves."""

    def __init__(self, judge: Judge, options: PairOptions) -> None:
        grid, count, self._listed, self._options = judge.problem.grid, len(judge.listed), judge.listed, options
        tasks, seconds = [(batch,) for batch in batches(np.arange(count), 32)], flow_seconds(judge.problem, count)
        done = in_order(_changes, judge, tasks, judge.problem.settings.jobs, seconds, "single outages")
        intact, edges = _measures(judge, judge.intact), np.cumsum([grid.n_branches, grid.n_buses, grid.n_units])
        changes = np.concatenate([np.zeros((0, len(intact)), np.float32), *done])
        unsolved = np.isnan(changes).all(axis=1)
        mva, vm, mvar, _ = np.split(intact, edges)
        by_branch, by_bus, by_unit, held = np.split(np.nan_to_num(changes), edges, 1)
        rating = judge.problem.system.ratings.lte
        self.kept = np.zeros((count, count), bool)
        self._pair_neighbours(mva, by_branch, rating)
        self._pair_units(mvar, by_unit, held > 0)
        rooms = (rating + OVERLOAD_MVA - mva, judge.high + VOLTAGE_PU - vm, vm - judge.low + VOLTAGE_PU)
        for change, room in zip((by_branch, by_bus, -by_bus), rooms, strict=True):
            if options.allowance:
                self._pair_sums(change * options.allowance, room)
        self.kept[unsolved] = True
        each = zip(by_branch, by_bus, ~unsolved, strict=True)
        steps = (steps_beyond(judge, mva + flow, vm + volts) * solved for flow, volts, solved in each)
        self.singles = Singles.of(steps, edges[1], unsolved)
        self.alone = self.singles.harmful | unsolved
        self.kept |= self.kept.T

    def _pair_neighbours(self, mva: Array, change: Array, rating: Array) -> None:
        """An outage with the branches that it affects, and with the outages that load one of those too."""
        listed, options, size = self._listed, self._options, np.abs(change)
        lost = (listed.branches @ mva)[:, None].clip(LEAST_CHANGE)
        affects = (size > options.min_lodf * lost) & (np.diff(listed.branches.indptr) > 0)[:, None]
        affects |= (size > options.min_change * mva.clip(LEAST_CHANGE)) & (np.diff(listed.units.indptr) > 0)[:, None]
        affects &= (size > LEAST_CHANGE) & (listed.branches.toarray() == 0)
        self._pair_with(affects, listed.branches)
        self._pair_sums(
            np.where(affects, change, -np.inf), np.where(rating < np.inf, options.min_loading or 1e-9, 1) * rating - mva
        )

    def _pair_units(self, mvar: Array, change: Array, held: Array) -> None:
        """A lost unit with those that make up its reactive power, or have none to spare."""
        affects = held | (change > np.maximum(self._options.min_change * np.abs(mvar).clip(LEAST_CHANGE), LEAST_CHANGE))
        self._pair_with(affects & (np.diff(self._listed.units.indptr) > 0)[:, None], self._listed.units)

    def _pair_with(self, affects: Array, elements: sparse.csr_array) -> None:
        self.kept[(sparse.csr_array(affects) @ elements.T).nonzero()] = True

    def _pair_sums(self, change: Array, room: Array) -> None:
        """The outages whose two changes, of any one quantity, together pass its room."""
        for column in np.flatnonzero(2 * change.max(axis=0, initial=-np.inf) > room):
            own = change[:, column]
            larger = np.flatnonzero(2 * own > room[column])
            self.kept[larger] |= own[larger, None] + own > room[column]
