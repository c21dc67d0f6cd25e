"""The tables that only an AC dispatch has, and its multipliers as they are saved."""

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, groups, totals
from rbscopf.case.columns import positions
from rbscopf.case.outputs import Columns
from rbscopf.errors import InputError
from rbscopf.formulation.ac_limits import MVA_PER_PU
from rbscopf.formulation.ac_states import MeasurePrices
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_slopes import Measures
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import NO_PAIRS, Pairs, join
from rbscopf.results import outputs as out
from rbscopf.results.explainer import element_ids
from rbscopf.results.tables import state_names, with_names
from rbscopf.solvers.solution import InAc, Solution

PIECES = np.array(["at qmin", "regulating", "at qmax"])


def voltage_risks(ac: InAc) -> Pairs:
    return ac.voltages.valued(ac.limits.problem.risk.weight[ac.voltages.state] * ac.limits.severity.value(ac.voltages))


def bus_table(solution: Solution) -> Columns:
    """A row per bus, in its worst state. `limit_value` is the $/h that 0.001 per unit more room would save."""
    ac, duals, problem = solution.ac, solution.priced.multipliers, solution.problem
    assert ac
    limits, size, risks = ac.limits, problem.grid.n_buses, voltage_risks(ac)
    priced = duals.ac.measures.by_component["voltage"] if duals and duals.ac else NO_PAIRS
    priced = priced[limits.measures.located(priced.branch)[0] == "voltage"]
    priced = priced[np.argsort(-np.abs(priced.value), kind="stable")]
    buses = priced.branch - limits.measures.first["voltage"]
    gauges = buses + np.where(priced.value > 0, limits.high.start, limits.low.start)
    binding = Pairs(gauges, priced.state, priced.value)
    excess = ac.voltages.value - limits.of(ac.voltages)
    has_slack = ac.voltage_slack[(ac.voltages.state == INTACT).astype(int), ac.voltages.branch] > 0
    worst = np.argsort(-excess, kind="stable")
    past, risky = worst[has_slack[worst] & (excess[worst] > 0)], worst[risks.value[worst] > 0]
    rows = join([ac.voltages[past], binding.valued(limits.of(binding)), ac.voltages[risky]])
    rows = rows[np.sort(np.unique(limits.bus(rows.branch), return_index=True)[1])]
    at, vm, limit = (
        limits.bus(rows.branch),
        *(limits.per_unit(rows.branch, own) for own in (rows.value, limits.of(rows))),
    )
    beyond = (rows.value - limits.of(rows)).clip(0) * np.isin(at, limits.bus(ac.voltages.branch[past])) / MVA_PER_PU
    sums = totals(buses, np.abs(priced.value), size) / MVA_PER_PU, totals(limits.bus(risks.branch), risks.value, size)
    columns = out.BUS_SUMMARY.of(
        problem.grid.bus_ids[at], state_names(problem)[rows.state], vm, limit, beyond, *(own[at] for own in sums)
    )
    return with_names(columns, problem.case, "buses", problem.grid.bus_rows, at)


def pricing_point_table(dispatch: Dispatch) -> Columns:
    """The operating point that a pricing run's multipliers belong to, by position among what is in service."""
    chosen, names = dispatch.set_points, state_names(dispatch.problem)
    assert chosen
    parts = [
        ("control", "intact", dispatch.values),
        *((kind, "intact", getattr(chosen, kind)) for kind in ("vm", "va", "mvar")),
    ]
    parts += [("move", names[k], mw) for k, mw in dispatch.moves.items()]
    kinds, states, values = zip(*parts, strict=True)
    sizes = list(map(len, values))
    places = np.concatenate([np.arange(size) for size in sizes])
    return out.PRICING_POINT.of(np.repeat(kinds, sizes), places, np.repeat(states, sizes), np.concatenate(values))


def measure_price_table(problem: Problem, prices: MeasurePrices) -> Columns:
    """What `measure_prices_of` reads back. The column `branch` holds a bus where the kind is about one."""
    measures, gates, pieces = Measures(problem.grid), np.flatnonzero(prices.gates), prices.pieces
    parts = [("congestion", problem.gates.kind[gates], Pairs(gates, np.full(len(gates), INTACT), prices.gates[gates]))]
    for component, own in prices.by_component.items():
        kinds, elements = measures.located(own.branch)
        parts.append((component, kinds, Pairs(elements, own.state, own.value / _unit(problem, kinds))))
    parts.append(("voltage", PIECES[pieces.value.astype(int) + 1], pieces.times(0)))
    kinds, rows = np.concatenate([part[1] for part in parts]), join(part[2] for part in parts)
    ids = np.empty(len(rows), object)
    for kind, at in groups(kinds):
        ids[at] = element_ids(problem, str(kind))[rows.branch[at]]
    components = np.repeat([part[0] for part in parts], [len(part[2]) for part in parts])
    return out.FLOW_PRICES.of(components, kinds, ids, state_names(problem)[rows.state], rows.value + 0.0)


def _unit(problem: Problem, kinds: Array) -> Array:
    """A saved price is per MVA, per Mvar, or per unit of voltage."""
    return np.where(kinds == "voltage", 1, problem.grid.base_mva)


def measure_prices_of(problem: Problem, table: pd.DataFrame) -> MeasurePrices:
    first, kinds, names = Measures(problem.grid).first, table["kind"].to_numpy(str), state_names(problem)
    element, price = np.full(len(table), -1), table["shadow_price"].to_numpy(float)
    for kind, own in groups(kinds):
        among = np.arange(len(ids := element_ids(problem, str(kind))))
        if kind in ("interface", "angle"):
            among = among[problem.gates.kind == kind]
        element[own] = np.append(among, -1)[positions(ids[among], table["branch"].iloc[own])]
    rows = Pairs(element, positions(names, table["contingency"]), price)
    if (element < 0).any() or (rows.state < 0).any():
        raise InputError(
            f"{out.FLOW_PRICES.name}.csv names a limit or contingency that {problem.case.name} lacks. "
            "Give the case that this result was solved from."
        )
    rows.state[rows.state == len(names) - 1] = INTACT
    is_gate, is_piece = np.isin(kinds, ("interface", "angle")), np.isin(kinds, PIECES)
    measure = element + np.array([first.get(kind, 0) for kind in kinds], int)
    priced = Pairs(measure, rows.state, price * _unit(problem, kinds))
    by_component = {
        name: priced[~is_gate & ~is_piece & (table["component"] == name).to_numpy()]
        for name in ("congestion", "risk", "voltage")
    }
    pieces = rows[is_piece].valued(positions(PIECES, kinds[is_piece]) - 1)
    return MeasurePrices(by_component, totals(element[is_gate], price[is_gate], len(problem.gates.ids)), pieces)
