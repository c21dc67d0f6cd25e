"""The tables of the market's parts: prices, settlement and the resources' own."""

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.outputs import Columns
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.base import Cleared
from rbscopf.pricing.components import Prices
from rbscopf.pricing.settlement import Settlement
from rbscopf.results import outputs as out
from rbscopf.results.tables import with_names
from rbscopf.solvers.solution import Solution


def price_table(problem: Problem, prices: Prices, money: Settlement) -> Columns:
    figures = (prices.buses.sum(axis=0), *prices.buses, problem.load, money.load_payment)
    return with_names(out.PRICES.of(problem.grid.bus_ids, *figures), problem.case.buses, problem.grid.bus_rows)


def area_table(problem: Problem, prices: Prices, money: Settlement) -> Columns:
    """An area's price is weighted by load; an area without load takes the plain mean."""
    area, names = pd.factorize(problem.case.buses["area"].to_numpy()[problem.grid.bus_rows], sort=True)
    priced = ~np.isnan(prices.buses[0])
    weight = problem.load.clip(0) * priced
    weight = np.where(np.bincount(area, weight)[area] > 0, weight, priced)
    total = np.bincount(area, weight)
    parts = [
        np.bincount(area, weight * part) / np.where(total > 0, total, np.nan) for part in np.nan_to_num(prices.buses)
    ]
    return out.AREAS.of(
        names, sum(parts), *parts, np.bincount(area, problem.load), np.bincount(area, money.load_payment)
    )


def settlement_table(problem: Problem, p: Array, prices: Prices, money: Settlement) -> Columns:
    grid, cost = problem.grid, problem.offers.cost(p) + money.reserve_cost
    profit = money.energy_revenue + money.reserve_revenue - cost
    figures = (p, prices.units.sum(axis=0), money.energy_revenue, money.reserve_revenue, cost, profit)
    return out.SETTLEMENT.of(grid.unit_ids, grid.bus_ids[grid.unit_bus], *figures)


def resource_tables(solution: Solution, money: Settlement | None) -> dict[str, Columns]:
    problem = solution.problem
    tables: dict[str, Columns] = {}
    duals = solution.multipliers.rows if solution.multipliers else {}
    for resource in problem.resources:
        values = solution.values[problem.controls.span[resource.name]] + 0.0
        revenue = money.revenue[resource.name] if money and resource.trades else np.full(len(values), np.nan)
        tables |= resource.tables(Cleared(values, solution.variables, duals, revenue))
    return tables


def cut_off_table(problem: Problem, p: Array, served: Array) -> Columns:
    outages = problem.system.outages
    buses = np.diff(outages.dead_buses.indptr)
    struck = np.flatnonzero(buses + np.diff(outages.dead_units.indptr))
    lost = ((outages.dead_buses @ served)[struck], (outages.dead_units @ p)[struck])
    return out.CUT_OFF.of(outages.contingencies.names[struck], problem.risk.weight[struck], buses[struck], *lost)
