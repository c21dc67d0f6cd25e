"""Cuts for contingencies that lose an injection, whose flows depend on which units are on to make it up.

Such a cut is exact for the commitment that it was found at. It holds for every other one too, since it yields, for
each unit that is switched, the most by which that switch can move its flows.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from rbscopf.arrays import Array, groups, totals
from rbscopf.formulation.problem import Problem
from rbscopf.network.contingencies import members
from rbscopf.network.outages import Outages
from rbscopf.network.pairs import Pairs, join
from rbscopf.network.screening import Screen
from rbscopf.solvers.cuts import Cut


class _Present(Screen):
    """Leaves out the contingencies that trip nothing but units that are off."""

    def __init__(self, outages: Outages, rating: Array, present: Array) -> None:
        super().__init__(outages, rating, 1)
        self._present = present

    @property
    def costly(self) -> bool:
        return False  # its shortcuts would not leave them out

    def above(self, point: Array, threshold: Array, tick: Callable[[float], None] = lambda share: None) -> Pairs:
        found = super().above(point, threshold, tick)
        return found[self._present[found.state]]


def picked_up_by(problem: Problem, on: Array) -> Problem:
    """The problem with a lost injection made up by these units alone."""
    system, listed = problem.system, problem.system.outages.contingencies
    outages = Outages(problem.grid, listed, problem.participation * on)
    present = (np.diff(listed.branches.indptr) > 0) | (listed.units @ on > 0)
    screen = _Present(outages, np.minimum(system.ratings.lte, system.ratings.ste), present)
    changed = copy(problem)
    changed.system = replace(system, outages=outages, screen=screen)
    return changed


class Yielding:
    """How far cuts must yield. `problem` is one from `picked_up_by`, for the units that are `on`."""

    def __init__(self, problem: Problem, on: Array) -> None:
        self.problem, self.on, self.weight = problem, on, problem.participation
        grid, controls, outages = problem.grid, problem.controls, problem.system.outages
        self._island = grid.island[grid.unit_bus]
        entries = controls.injection.tocoo()
        ends = entries.data * problem.low[entries.col], entries.data * problem.high[entries.col]
        least, most = (totals(entries.row, side(*ends), grid.n_buses) for side in (np.minimum, np.maximum))
        self._net = least - problem.demand, most - problem.demand  # MW into each bus
        self._largest_flow = 2 * float(np.abs(problem.demand).sum() + np.abs(least).sum())
        others = totals(grid.island, most, grid.n_islands) - totals(self._island, problem.offers.pmax, grid.n_islands)
        self._needed = problem.island_demand - others  # from the units of each island
        self._loses = np.append(np.diff(outages.dead_buses.indptr) + np.diff(outages.dead_units.indptr) > 0, False)

    def applies(self, cut: Cut) -> bool:
        return bool(self._loses[cut.limits.state].any() or self._loses[cut.flows.state].any())

    def by_unit(self, cut: Cut) -> Array:
        """What to take off the cut's left side for each unit that is switched."""
        pairs = join([cut.limits, cut.flows])
        pairs = pairs[self._loses[pairs.state]]
        amounts = np.zeros(len(self.on))
        if len(pairs):
            states = groups(pairs.state)
            weights = self.problem.system.screen.weights([pairs[own] for _, own in states])
            factors = self.problem.controls.gradient(weights)[:, : len(self.on)]
            for (k, own), factor in zip(states, factors, strict=True):
                amounts += self._in_state(k, pairs[own], factor)
        return amounts * self.problem.free

    def _in_state(self, k: int, pairs: Pairs, factor: Array) -> Array:
        """The flows move by the lost MW times the mean `factor` of the units that pick it up."""
        problem, outages = self.problem, self.problem.system.outages
        grid, anything = problem.grid, 2 * np.abs(pairs.value).sum() * self._largest_flow
        dead, tripped = members(outages.dead_buses, k), members(outages.contingencies.units, k)
        islands = np.unique(np.append(grid.island[dead], self._island[tripped]))
        running = self._island == islands[0]
        running[members(outages.dead_units, k)] = False
        least_weight = self._least_weight(running, islands[0])
        halved = 2 * len(dead) >= np.count_nonzero(grid.island == islands[0])  # the units then decide which half lives
        if len(islands) > 1 or halved or least_weight <= 0:
            return np.full(len(factor), anything)
        weight, alone = self.weight * running, tripped[~np.isin(grid.unit_bus[tripped], dead)]
        if not (weight * self.on).any():
            return np.full(len(factor), anything)
        shift = np.where(self.on, -1, 1) * weight * (factor - np.average(factor, weights=weight * self.on))
        lost = [
            net[dead].sum() + mw[alone].sum() for net, mw in zip(self._net, (problem.low, problem.high), strict=True)
        ]
        amounts = np.maximum(-shift * lost[0], -shift * lost[1]).clip(0) / least_weight
        if not len(members(outages.contingencies.branches, k)):  # without its units, the contingency is gone
            amounts[tripped[self.on[tripped]]] = anything
        return amounts

    def _least_weight(self, running: Array, island: int) -> float:
        """The least participation that the running units have in any commitment that can meet the load."""
        problem = self.problem
        pmax, free = problem.offers.pmax, running & problem.free & (problem.offers.pmax > 0)
        short = self._needed[island] - pmax[(self._island == island) & ~free].sum()
        given = self.weight[running & ~problem.free].sum()
        if short <= 0 or not free.any():
            return float(given)
        return float(given + max(short * (self.weight[free] / pmax[free]).min(), self.weight[free].min()))
