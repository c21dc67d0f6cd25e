"""What units earn under a schedule, and what they could have earned by scheduling themselves at its prices. In $."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rbscopf.arrays import Array, groups, totals
from rbscopf.errors import SolverError
from rbscopf.formulation.resources.emissions import Emissions
from rbscopf.pricing.components import published_prices
from rbscopf.pricing.settlement import settle
from rbscopf.solvers.lp import NO_VERDICT
from rbscopf.solvers.relaxation import Relaxation
from rbscopf.solvers.solution import Multipliers, Solution

NEGLIGIBLE = 1e-7  # of a unit's revenue and cost


class Earnings(NamedTuple):
    """By row of the generators. `cost` includes starts and stops."""

    revenue: Array
    cost: Array
    make_whole: Array
    lost_opportunity: Array


class SelfSchedules:
    """A relaxation without the rows that join its units, which leaves each unit's own problem."""

    def __init__(self, loop: Relaxation, size: int) -> None:
        self._loop, self._size, stated = loop, size, loop.lp.stated
        own = np.ones(stated.matrix.shape[0], bool)
        own[loop.joint_rows()] = False
        self._matrix, zeros = (
            sparse.vstack([stated.matrix[own], loop.spare], format="csr"),
            np.zeros(loop.spare.shape[0]),
        )
        self._sides = np.append(stated.row_lower[own], zeros - np.inf), np.append(stated.row_upper[own], zeros)
        links = sparse.block_array([[None, self._matrix.T], [self._matrix, None]])
        count, part = connected_components(links, directed=False)
        owner = np.full(count, -1)
        for master in loop.masters:
            rows = master.problem.grid.unit_rows
            owner[part[master.controls[: len(rows)]]] = rows
        self._column_owner, self._row_owner = np.split(owner[part], [len(stated.cost)])

    def earnings(self, solutions: Sequence[Solution], duals: Sequence[Multipliers], switching: Array) -> Earnings:
        """At the prices of these duals. `switching` is what the schedule's starts and stops cost each unit."""
        lp, hours = self._loop.lp, solutions[0].problem.settings.interval_hours
        revenue, cost, unavoidable = np.zeros(self._size), switching.copy(), switching.copy()
        net_cost = lp.stated.cost.copy()
        for master, solution, own in zip(self._loop.masters, solutions, duals, strict=True):
            problem, rows = master.problem, solution.problem.grid.unit_rows
            prices = published_prices(solution.problem, own)
            money, emissions = settle(solution, own, prices), problem.resource(Emissions)
            revenue[rows] += hours * (money.energy_revenue + money.reserve_revenue)
            cost[rows] += hours * (solution.problem.offers.cost(solution.output) + money.other_cost)
            unavoidable[rows] = np.where(problem.free, 0, unavoidable[rows] + hours * problem.offers.cost_at_pmin)
            price = np.nan_to_num(prices.units.sum(axis=0)) - emissions.rate * emissions.cap_price(own.rows)
            net_cost[master.controls[: len(rows)]] -= price
            if problem.reserves:
                net_cost[lp.index(master.block.reserve.values())] -= problem.reserves.award_prices(own.rows)
        best, noise = -hours * self._least(net_cost) - unavoidable, NEGLIGIBLE * (np.abs(revenue) + np.abs(cost) + 1)
        uplifts = cost - revenue, best - (revenue - cost)
        return Earnings(revenue, cost, *(np.where(own > noise, own, 0) for own in uplifts))

    def _least(self, cost: Array) -> Array:
        """Each unit's least net cost. One linear program settles most; those left partly on are branched."""
        columns, switches = np.flatnonzero(self._column_owner >= 0), self._loop.switches.ravel()
        values, whole = np.zeros(len(cost)), np.zeros(len(cost), bool)
        values[columns] = self._solved(cost, columns, np.flatnonzero(self._row_owner >= 0), whole)
        whole[switches] = True
        partly = set(self._column_owner[whole & (np.abs(values - values.round()) > 1e-6)].tolist())
        for row, own in groups(self._column_owner):
            if row in partly:
                values[own] = self._solved(cost, own, np.flatnonzero(self._row_owner == row), whole)
        return totals(self._column_owner[columns], (cost * values)[columns], self._size)

    def _solved(self, cost: Array, columns: Array, rows: Array, whole: Array) -> Array:
        from scipy.optimize import milp

        lp, matrix = self._loop.lp, sparse.csc_array(self._matrix[rows][:, columns])
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        found = milp(
            cost[columns],
            integrality=whole[columns],
            bounds=(lp.lower[columns], lp.upper[columns]),
            constraints=[(matrix, self._sides[0][rows], self._sides[1][rows])],
            options={"mip_rel_gap": 1e-9},
        )
        if not found.success:
            raise SolverError(NO_VERDICT)
        return found.x
