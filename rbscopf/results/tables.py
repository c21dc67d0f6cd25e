"""Arrays into the labelled tables of a result. docs/results.md describes each column.

A table is first a dict of columns, so that a run of many intervals makes each DataFrame once.
"""

from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, totals
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.exposure import NEGLIGIBLE_MW, Exposure
from rbscopf.solvers.solution import Additions, Multipliers

Columns = dict[str, Array]

_PAIR = "branch from_bus to_bus contingency "
COLUMNS = {
    "dispatch": "generator bus mw pmin pmax cost price",
    "prices": "bus lmp energy loss congestion risk load_mw payment",
    "flows": "branch mw from_bus to_bus rating_mw loading",
    "constraints": _PAIR + "kind mw limit_mw shadow_price",
    "violations": _PAIR + "kind mw limit_mw overload_mw states",
    "risk": _PAIR + "probability mw loading severity risk",
    "residual_risk": "branch from_bus to_bus risk relievable",
    "redispatch": "contingency generator bus mw",
    "cut_off": "contingency probability buses load_mw generation_mw",
    "settlement": "generator bus mw energy_price energy_revenue reserve_revenue cost profit",
    "areas": "area lmp energy loss congestion risk load_mw payment",
    "reserve_awards": "generator product mw price payment",
    "reserve_prices": "reserve product area zone requirement_mw cleared_mw shortage_mw shadow_price price",
    "shed": "bus mw",
    "losses": "bus mw",
    "dcline_flows": "dcline from_bus to_bus mw received_mw revenue",
    "phase_shifts": "branch from_bus to_bus degrees",
    "contingency_list": "contingency element id probability",
    "skipped": "contingency element id reason",
    "iterations": "round stage layer multiplier lower_bound best_objective cost overload_mw risk cuts seconds",
    "ac_margins": "branch intact_mw outage_mw",
    "added_constraints": "constraint value dual",
    "added_variables": "variable value",
}


def table(name: str, first: Any, *others: Any) -> Columns:
    """Name the columns; a single value fills its column."""
    columns = (
        np.full(len(first), column) if np.ndim(column) == 0 else np.asarray(column) for column in (first, *others)
    )
    return dict(zip(COLUMNS[name].split(), columns, strict=True))


def with_names(columns: Columns, source: pd.DataFrame, rows: Array | slice) -> Columns:
    names = source["name"].to_numpy()[rows]
    return columns | {"name": names} if any(names) else columns


def branch_labels(problem: Problem, branches: Array) -> tuple[Array, Array, Array]:
    grid = problem.grid
    return grid.branch_ids[branches], grid.bus_ids[grid.start[branches]], grid.bus_ids[grid.end[branches]]


def state_names(problem: Problem) -> Array:
    return np.array([*map(str, problem.system.outages.contingencies.names), "intact"], object)


def _labels(problem: Problem, pairs: Pairs) -> tuple[Array, ...]:
    return *branch_labels(problem, pairs.branch), state_names(problem)[pairs.state]


def dispatch_table(problem: Problem, p: Array, duals: Multipliers | None) -> Columns:
    grid, offers = problem.grid, problem.offers
    figures = (p, offers.pmin, offers.pmax, offers.cost(p), duals.units + 0.0 if duals else np.nan)
    return with_names(
        table("dispatch", grid.unit_ids, grid.bus_ids[grid.unit_bus], *figures), problem.units, slice(None)
    )


def flow_table(problem: Problem, flows: Array) -> Columns:
    ids, start, end = branch_labels(problem, np.arange(len(flows)))
    normal = problem.system.ratings.normal
    rating = np.where(normal < np.inf, normal, np.nan)
    columns = table("flows", ids, flows + 0.0, start, end, rating, np.abs(flows) / rating)
    return with_names(columns, problem.case.branches, problem.grid.branch_rows)


def _gate_rows(name: str, problem: Problem, gates: Array, flows: Array, *more: Any) -> Columns:
    limits = problem.gates
    through, low, high = (limits.weights @ flows)[gates], limits.low[gates], limits.high[gates]
    limit = np.where(np.abs(through - high) < np.abs(through - low), high, low)
    return table(name, limits.ids[gates], None, None, "intact", limits.kind[gates], through, limit, *more)


def _stacked(branches: Columns, gates: Columns, by: str) -> Columns:
    both = {name: np.append(branches[name], gates[name]) for name in branches} if len(gates[by]) else branches
    order = np.argsort(-both[by], kind="stable")
    return {name: column[order] for name, column in both.items()}


def constraint_table(problem: Problem, duals: Multipliers, found: Exposure, flows: Array) -> Columns:
    binding = duals.limits[np.abs(duals.limits.value) > 1e-9]
    limit, intact = problem.limit(binding), binding.state == INTACT
    slack = np.where(intact, found.intact_overload[binding.branch], found.outage_overload[binding.branch])
    mw = np.sign(binding.value) * (limit + slack)
    branches = table("constraints", *_labels(problem, binding), "branch", mw, limit, np.abs(binding.value))
    gates = np.flatnonzero(np.abs(duals.gates) > 1e-9)
    return _stacked(
        branches, _gate_rows("constraints", problem, gates, flows, np.abs(duals.gates[gates])), "shadow_price"
    )


def violation_table(problem: Problem, found: Exposure, flows: Array) -> Columns:
    """A row per slack, with the state that needs it most."""
    excess = np.abs(found.stressed.value) - problem.limit(found.stressed)
    order = np.flatnonzero(excess > NEGLIGIBLE_MW)
    order = order[np.argsort(-excess[order], kind="stable")]
    slack = 2 * found.stressed.branch[order] + (found.stressed.state[order] == INTACT)
    _, first, states = np.unique(slack, return_index=True, return_counts=True)
    worst = found.stressed[order[first]]
    figures = (worst.value, problem.limit(worst), excess[order[first]], states)
    branches, gates = (
        table("violations", *_labels(problem, worst), "branch", *figures),
        np.flatnonzero(found.gate_overload),
    )
    return _stacked(
        branches, _gate_rows("violations", problem, gates, flows, found.gate_overload[gates], 1), "overload_mw"
    )


def risk_table(problem: Problem, found: Exposure) -> Columns:
    weight, rated = problem.risk.weight[found.stressed.state], problem.system.ratings
    risk = weight * found.severity
    order = np.flatnonzero((found.severity > 1e-9) & (weight > 0))
    order = order[np.argsort(-risk[order], kind="stable")]
    pairs = found.stressed[order]
    loading = np.abs(pairs.value) / np.where(pairs.state == INTACT, rated.normal[pairs.branch], rated.lte[pairs.branch])
    return table(
        "risk", *_labels(problem, pairs), weight[order], pairs.value, loading, found.severity[order], risk[order]
    )


def residual_risk_table(problem: Problem, found: Exposure) -> Columns:
    """The risk that each branch keeps at the safest dispatch, and whether any unit moves it (Wang 4.5.1)."""
    grid, stressed = problem.grid, found.stressed
    weight = problem.risk.weight[stressed.state]
    risk = totals(stressed.branch, weight * found.severity * (found.severity > 1e-9), grid.n_branches)
    branches = np.flatnonzero(risk)
    branches = branches[np.argsort(-risk[branches], kind="stable")]
    slopes = stressed.valued(weight * problem.system.severity.slope(stressed))
    parts = [slopes[stressed.branch == branch] for branch in branches]
    weights = problem.system.screen.weights([part.times(1 / np.abs(part.value).sum()) for part in parts])
    return table("residual_risk", *branch_labels(problem, branches), risk[branches], problem.can_move(weights))


def redispatch_table(problem: Problem, moves: Pairs) -> Columns:
    """`moves` is by unit and state."""
    grid, units, names = problem.grid, moves.branch, state_names(problem)[moves.state]
    return table("redispatch", names, grid.unit_ids[units], grid.bus_ids[grid.unit_bus[units]], moves.value)


def contingency_table(problem: Problem) -> pd.DataFrame:
    """The list as a contingency file, before any scaling of its probabilities."""
    grid, listed = problem.grid, problem.system.outages.contingencies
    (by_branch, branch), (by_unit, unit) = listed.branches.nonzero(), listed.units.nonzero()
    state = np.append(by_branch, by_unit)
    element = np.repeat(["branch", "generator"], [len(branch), len(unit)])
    ids = np.append(grid.branch_ids[branch].astype(object), grid.unit_ids[unit])
    frame = pd.DataFrame(table("contingency_list", listed.names[state], element, ids, listed.probability[state]))
    return frame.iloc[np.argsort(state, kind="stable")].reset_index(drop=True).infer_objects()


def added_tables(added: Additions | None) -> dict[str, Columns]:
    """The variables and constraints that the user added to the model."""
    parts = {"added_variables": added.variables, "added_constraints": added.rows} if added else {}
    return {name: table(name, *zip(*rows, strict=True)) for name, rows in parts.items() if rows}
