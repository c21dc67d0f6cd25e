"""Arrays into the labelled tables of a result. docs/results.md describes each column."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from rbscopf.arrays import Array, totals
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.pricing.components import price_components
from rbscopf.solvers.assessment import NEGLIGIBLE_MW, Assessment
from rbscopf.solvers.loop import Iterate
from rbscopf.solvers.master import Multipliers

_PAIR = "branch from_bus to_bus contingency "
COLUMNS = {
    "dispatch": "generator bus mw pmin pmax cost price",
    "prices": "bus lmp energy loss congestion risk load_mw",
    "flows": "branch mw from_bus to_bus rating_mw loading",
    "constraints": _PAIR + "kind mw limit_mw shadow_price",
    "violations": _PAIR + "kind mw limit_mw overload_mw states",
    "risk": _PAIR + "probability mw loading severity risk",
    "residual_risk": "branch from_bus to_bus risk relievable",
    "redispatch": "contingency generator bus mw",
    "contingency_list": "contingency element id probability",
    "skipped": "contingency element id reason",
    "iterations": "round stage layer multiplier lower_bound best_objective cost overload_mw risk cuts seconds",
    "added_constraints": "constraint value dual",
    "added_variables": "variable value",
}


def empty_tables() -> dict[str, pd.DataFrame]:
    return {name: pd.DataFrame(columns=columns.split()) for name, columns in COLUMNS.items()}


def _table(name: str, *columns: Any) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(COLUMNS[name].split(), columns, strict=True)))


def _with_names(table: pd.DataFrame, source: pd.DataFrame, rows: Array) -> pd.DataFrame:
    names = source["name"].to_numpy()[rows]
    return table.assign(name=names) if any(names) else table


def _branch_labels(problem: Problem, branches: Array) -> tuple[Array, Array, Array]:
    grid = problem.grid
    return grid.branch_ids[branches], grid.bus_ids[grid.start[branches]], grid.bus_ids[grid.end[branches]]


def _labels(problem: Problem, pairs: Pairs) -> tuple[Any, ...]:
    names = pd.Series([*map(str, problem.system.outages.contingencies.names), "intact"])
    return *_branch_labels(problem, pairs.branch), names.array.take(pairs.state)


def dispatch_table(problem: Problem, controls: Array, duals: Multipliers | None) -> pd.DataFrame:
    grid, offers = problem.grid, problem.offers
    p = controls[: grid.n_units].clip(offers.pmin, offers.pmax) + 0.0
    figures = (p, offers.pmin, offers.pmax, offers.cost(p), duals.units + 0.0 if duals else np.nan)
    table = _table("dispatch", grid.unit_ids, grid.bus_ids[grid.unit_bus], *figures)
    return _with_names(table, problem.case.generators, grid.unit_rows)


def flow_table(problem: Problem, flows: Array) -> pd.DataFrame:
    ids, start, end = _branch_labels(problem, np.arange(len(flows)))
    rating = np.where(problem.normal_limit < np.inf, problem.normal_limit, np.nan)
    table = _table("flows", ids, flows + 0.0, start, end, rating, np.abs(flows) / rating)
    return _with_names(table, problem.case.branches, problem.grid.branch_rows)


def price_table(problem: Problem, duals: Multipliers) -> pd.DataFrame:
    grid, prices = problem.grid, price_components(problem, duals)
    parts = (prices.lmp, prices.energy, prices.loss, prices.congestion, prices.risk)
    return _with_names(_table("prices", grid.bus_ids, *parts, problem.load), problem.case.buses, grid.bus_rows)


def _gate_rows(name: str, problem: Problem, gates: Array, flows: Array, *more: Any) -> pd.DataFrame:
    limits = problem.gates
    through = (limits.weights @ flows)[gates]
    low, high = limits.low[gates], limits.high[gates]
    limit = np.where(np.abs(through - high) < np.abs(through - low), high, low)
    return _table(name, limits.ids[gates], None, None, "intact", limits.kind[gates], through, limit, *more)


def _stacked(table: pd.DataFrame, gates: pd.DataFrame, by: str) -> pd.DataFrame:
    both = pd.concat([table.astype({"from_bus": object, "to_bus": object}), gates]) if len(gates) else table
    return both.sort_values(by, ascending=False, kind="stable", ignore_index=True)


def constraint_table(problem: Problem, duals: Multipliers, found: Assessment, flows: Array) -> pd.DataFrame:
    binding = duals.limits[np.abs(duals.limits.value) > 1e-9]
    limit, intact = problem.limit(binding), binding.state == INTACT
    slack = np.where(intact, found.intact_overload[binding.branch], found.outage_overload[binding.branch])
    mw = np.sign(binding.value) * (limit + slack)
    table = _table("constraints", *_labels(problem, binding), "branch", mw, limit, np.abs(binding.value))
    gates = np.flatnonzero(np.abs(duals.gates) > 1e-9)
    return _stacked(table, _gate_rows("constraints", problem, gates, flows, np.abs(duals.gates[gates])), "shadow_price")


def violation_table(problem: Problem, found: Assessment, flows: Array) -> pd.DataFrame:
    """A row per slack, with the state that needs it most."""
    excess = np.abs(found.stressed.value) - problem.limit(found.stressed)
    order = np.flatnonzero(excess > NEGLIGIBLE_MW)
    order = order[np.argsort(-excess[order], kind="stable")]
    slack = 2 * found.stressed.branch[order] + (found.stressed.state[order] == INTACT)
    _, first, states = np.unique(slack, return_index=True, return_counts=True)
    worst = found.stressed[order[first]]
    figures = (worst.value, problem.limit(worst), excess[order[first]], states)
    table = _table("violations", *_labels(problem, worst), "branch", *figures)
    gates = np.flatnonzero(found.gate_overload)
    return _stacked(
        table, _gate_rows("violations", problem, gates, flows, found.gate_overload[gates], 1), "overload_mw"
    )


def risk_table(problem: Problem, found: Assessment) -> pd.DataFrame:
    weight, rated = problem.risk.weight[found.stressed.state], problem.system.ratings
    risk = weight * found.severity
    order = np.flatnonzero((found.severity > 1e-9) & (weight > 0))
    order = order[np.argsort(-risk[order], kind="stable")]
    pairs = found.stressed[order]
    loading = np.abs(pairs.value) / np.where(pairs.state == INTACT, rated.normal[pairs.branch], rated.lte[pairs.branch])
    figures = (weight[order], pairs.value, loading, found.severity[order], risk[order])
    return _table("risk", *_labels(problem, pairs), *figures)


def residual_risk_table(problem: Problem, found: Assessment) -> pd.DataFrame:
    """The risk that each branch keeps at the safest dispatch, and whether any unit moves it at all (Wang 4.5.1)."""
    grid, stressed = problem.grid, found.stressed
    weight = problem.risk.weight[stressed.state]
    risk = totals(stressed.branch, weight * found.severity * (found.severity > 1e-9), grid.n_branches)
    branches = np.flatnonzero(risk)
    branches = branches[np.argsort(-risk[branches], kind="stable")]
    slopes = stressed.valued(weight * problem.system.severity.slope(stressed))
    parts = [slopes[stressed.branch == branch] for branch in branches]
    weights = problem.system.screen.weights([part.times(1 / np.abs(part.value).sum()) for part in parts])
    return _table("residual_risk", *_branch_labels(problem, branches), risk[branches], problem.can_move(weights))


def redispatch_table(problem: Problem, moves: Pairs) -> pd.DataFrame:
    """`moves` is by unit and state."""
    grid, names = problem.grid, problem.system.outages.contingencies.names.astype(str)
    units = moves.branch
    return _table(
        "redispatch",
        names[moves.state],
        grid.unit_ids[units],
        grid.bus_ids[grid.unit_bus[units]],
        moves.value,
    )


def contingency_table(problem: Problem) -> pd.DataFrame:
    """The list as a contingency file."""
    grid, listed = problem.grid, problem.system.outages.contingencies
    (by_branch, branch), (by_unit, unit) = listed.branches.nonzero(), listed.units.nonzero()
    state = np.append(by_branch, by_unit)
    element = np.repeat(["branch", "generator"], [len(branch), len(unit)])
    ids = np.append(grid.branch_ids[branch].astype(object), grid.unit_ids[unit])
    table = _table("contingency_list", listed.names[state], element, ids, listed.probability[state])
    return table.iloc[np.argsort(state, kind="stable")].reset_index(drop=True).infer_objects()


def added_tables(dispatch: Iterate, priced: Iterate) -> dict[str, pd.DataFrame]:
    """The variables and constraints that the user added to the model."""
    lp = dispatch.loop.lp

    def items(kind: Any) -> list[Any]:
        blocks = [item for item in dispatch.loop.added if item.ctype is pyo.Block]
        found = [data for item in dispatch.loop.added if item.ctype is kind for data in item.values()]
        found += [data for item in blocks for block in item.values() for data in block.component_data_objects(kind)]
        return [data for data in found if data.active]

    variables, rows = items(pyo.Var), items(pyo.Constraint)
    at = lp.index(rows)
    activity = dispatch.vertex.activities[at] + lp.row_constant[at]
    duals = priced.vertex.duals[at] + 0.0 if priced.loop is dispatch.loop else np.nan
    return {
        "added_variables": _table(
            "added_variables", [v.name for v in variables], dispatch.vertex.values[lp.index(variables)]
        ),
        "added_constraints": _table("added_constraints", [row.name for row in rows], activity, duals),
    }
