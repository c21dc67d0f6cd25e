"""The tables of the market's parts: prices, settlement and the resources' own."""

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.case.outputs import Columns
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.base import Cleared
from rbscopf.pricing.components import Prices, hub_weights, price_components
from rbscopf.pricing.settlement import Settlement
from rbscopf.results import outputs as out
from rbscopf.results.tables import with_names
from rbscopf.solvers.solution import Solution


def price_table(solution: Solution, prices: Prices, money: Settlement) -> Columns:
    problem = solution.problem
    columns = {"bus": problem.grid.bus_ids, **prices.columns(), "load_mw": problem.load, "payment": money.load_payment}
    if solution.priced.multipliers and solution.priced.multipliers.ac:
        columns["mvar_price"] = solution.priced.multipliers.ac.price.imag + 0.0
    if solution.multipliers and isinstance(problem.settings.pricing_run, float):
        columns["scheduling_lmp"] = price_components(problem, solution.multipliers).lmp
    return with_names(columns, problem.case, "buses", problem.grid.bus_rows)


def hub_table(problem: Problem, prices: Prices) -> Columns:
    names, weights = hub_weights(problem)
    return {"hub": names, **prices.columns(weights)}


def area_table(problem: Problem, prices: Prices, money: Settlement) -> Columns:
    """An area's price is weighted by load; an area without load takes the plain mean."""
    area, names = pd.factorize(problem.case.buses["area"].to_numpy()[problem.grid.bus_rows], sort=True)
    priced = ~np.isnan(prices.buses[0])
    weight = problem.load.clip(0) * priced
    weight = np.where(np.bincount(area, weight)[area] > 0, weight, priced)
    means = prices.columns(sparse.csr_array((weight, (area, np.arange(len(area))))))
    totals = {"load_mw": np.bincount(area, problem.load), "payment": np.bincount(area, money.load_payment)}
    return {"area": names, **means, **totals}


def settlement_table(problem: Problem, p: Array, prices: Prices, money: Settlement) -> Columns:
    grid, cost = problem.grid, problem.offers.cost(p) + money.other_cost
    profit = money.energy_revenue + money.reserve_revenue - cost
    figures = (
        p,
        prices.units.sum(axis=0),
        money.energy_revenue,
        money.reserve_revenue,
        cost,
        profit,
        money.lost_opportunity,
    )
    columns = out.SETTLEMENT.of(grid.unit_ids, grid.bus_ids[grid.unit_bus], *figures)
    return columns | {"mvar_payment": money.mvar_payments[1] + 0.0} if money.mvar_payments else columns


def resource_tables(solution: Solution, money: Settlement | None) -> dict[str, Columns]:
    problem = solution.problem
    tables: dict[str, Columns] = {}
    duals = solution.priced.multipliers.rows if solution.priced.multipliers else {}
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
