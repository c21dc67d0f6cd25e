"""The tables of the market's parts: controls, reserves, prices and settlement."""

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem
from rbscopf.pricing.components import Prices
from rbscopf.pricing.settlement import Settlement
from rbscopf.results.tables import Columns, branch_labels, table, with_names


def price_table(problem: Problem, prices: Prices, money: Settlement) -> Columns:
    figures = (prices.buses.sum(axis=0), *prices.buses, problem.load, money.load_payment)
    return with_names(table("prices", problem.grid.bus_ids, *figures), problem.case.buses, problem.grid.bus_rows)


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
    return table(
        "areas", names, sum(parts), *parts, np.bincount(area, problem.load), np.bincount(area, money.load_payment)
    )


def settlement_table(problem: Problem, p: Array, prices: Prices, money: Settlement) -> Columns:
    grid, cost = problem.grid, problem.offers.cost(p) + money.reserve_cost
    profit = money.energy_revenue + money.reserve_revenue - cost
    figures = (p, prices.units.sum(axis=0), money.energy_revenue, money.reserve_revenue, cost, profit)
    return table("settlement", grid.unit_ids, grid.bus_ids[grid.unit_bus], *figures)


def control_tables(problem: Problem, values: Array, money: Settlement | None) -> dict[str, Columns]:
    grid, kinds = problem.grid, problem.controls.kinds
    shed, sent, shift, loss = (
        values[problem.controls.span[name]] + 0.0 for name in ("shed", "dcline", "shift", "loss")
    )
    tables = {
        "shed": table("shed", kinds["shed"].ids[shed > 1e-9], shed[shed > 1e-9]),
        "phase_shifts": table("phase_shifts", *branch_labels(problem, kinds["shift"].at), shift),
        "losses": table("losses", grid.bus_ids[grid.reference[kinds["loss"].at]], loss),
    }
    if len(sent):
        lines = problem.case.dclines
        ids, start, end, fixed, rate = (
            lines[name].to_numpy()[kinds["dcline"].at]
            for name in ("dcline", "from_bus", "to_bus", "loss_mw", "loss_rate")
        )
        revenue = money.dcline_revenue if money else np.nan
        tables["dcline_flows"] = table("dcline_flows", ids, start, end, sent, sent * (1 - rate) - fixed, revenue)
    return tables


def reserve_tables(problem: Problem, awards: Array, shadow: Array) -> dict[str, Columns]:
    reserves = problem.reserves
    if reserves is None:
        return {}
    needs, price, cleared = reserves.requirements, shadow @ reserves.serves, reserves.serves @ awards
    labels = (needs[name].to_numpy() for name in ("reserve", "product", "area", "zone", "requirement_mw"))
    short = reserves.requirement_mw - cleared
    figures = (cleared, np.where(short > 1e-6, short, 0), shadow, reserves.clearing_prices(shadow))
    offers = (problem.grid.unit_ids[reserves.unit], reserves.products[reserves.product])
    return {
        "reserve_awards": table("reserve_awards", *offers, awards + 0.0, price, awards * price),
        "reserve_prices": table("reserve_prices", *labels, *figures),
    }


def cut_off_table(problem: Problem, p: Array, served: Array) -> Columns:
    outages = problem.system.outages
    buses = np.diff(outages.dead_buses.indptr)
    struck = np.flatnonzero(buses + np.diff(outages.dead_units.indptr))
    lost = ((outages.dead_buses @ served)[struck], (outages.dead_units @ p)[struck])
    return table("cut_off", outages.contingencies.names[struck], problem.risk.weight[struck], buses[struck], *lost)
