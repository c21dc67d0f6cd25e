"""Exact quadratic costs in a linear master: split the chords until price meets marginal cost."""

from bisect import bisect_left

import numpy as np

from rbscopf.arrays import Array, groups
from rbscopf.formulation.offers import Offers
from rbscopf.solvers.lp import LinearProgram, Vertex

PRICE_TOLERANCE = 1e-6  # $/MWh
NARROWEST = 1e-7  # MW


class Chords:
    """`columns` are the offer blocks and `rows` tie each unit's blocks to its output.

    New blocks are columns, so the error is a reduced cost and falls to the solver's dual tolerance.
    Tangent rows would stall at the square root of its primal one.
    """

    def __init__(self, lp: LinearProgram, offers: Offers, columns: Array, rows: Array) -> None:
        self._lp, self._offers, self._rows, self.columns = lp, offers, rows, columns
        curved = [(g, own) for g, own in groups(offers.unit) if offers.curvature[g]] if offers.curvature.any() else []
        self._units = np.array([g for g, _ in curved], int)
        self._edges = {g: [*offers.start[own], offers.pmax[g]] for g, own in curved}
        self._blocks = {g: columns[own].tolist() for g, own in curved}

    def _best_response(self, vertex: Vertex) -> tuple[Array, Array]:
        offers, g = self._offers, self._units
        price = -vertex.duals[self._rows[g]]
        return price, ((price - offers.linear[g]) / (2 * offers.curvature[g])).clip(offers.pmin[g], offers.pmax[g])

    def overestimate(self, vertex: Vertex, p: Array) -> float:
        """By how much the chords can have raised the objective, in $/h: the profit that they hide."""
        offers, g = self._offers, self._units
        if not len(g):
            return 0.0
        price, best = self._best_response(vertex)
        true = (best - offers.pmin[g]) * (offers.linear[g] + offers.curvature[g] * (best + offers.pmin[g]))
        blocks = [column for unit in g for column in self._blocks[unit]]
        return float(price @ (best - p[g]) - true.sum() + self._lp.stated_cost[blocks] @ vertex.values[blocks])

    def refine(self, vertex: Vertex, p: Array) -> int:
        """Split blocks around each unit that is off its best response; return how many."""
        lp, offers, g = self._lp, self._offers, self._units
        best = self._best_response(vertex)[1]
        off = 2 * offers.curvature[g] * np.abs(best - p[g]) > PRICE_TOLERANCE
        owners: list[int] = []
        for unit, target in zip(g[off].tolist(), best[off], strict=True):
            step, edges = (target - p[unit]) / 8, self._edges[unit]
            for mw in (target, p[unit] + step, p[unit] - step):
                at = bisect_left(edges, mw)
                if 0 < at < len(edges) and min(mw - edges[at - 1], edges[at] - mw) > NARROWEST:
                    edges.insert(at, mw)
                    self._blocks[unit].insert(at, len(lp.lower) + len(owners))
                    owners.append(unit)
        if owners:
            zeros = np.zeros(len(owners))
            self.columns = np.append(self.columns, lp.add_columns(zeros, zeros, zeros, self._rows[owners], -1))
            self._restate(sorted(set(owners)))
        return len(owners)

    def _restate(self, units: list[int]) -> None:
        lp, offers = self._lp, self._offers
        columns = np.concatenate([self._blocks[g] for g in units])
        owner = np.repeat(units, [len(self._blocks[g]) for g in units])
        start = np.concatenate([self._edges[g][:-1] for g in units])
        end = np.concatenate([self._edges[g][1:] for g in units])
        order = np.argsort(columns)
        lp.stated_cost[columns] = offers.linear[owner] + offers.curvature[owner] * (start + end)
        lp.set_costs(columns[order], lp.stated_cost[columns[order]])
        lp.set_upper(columns[order], (end - start)[order])
