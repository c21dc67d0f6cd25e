"""Arrays into the labelled tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, totals
from rbscopf.case.outputs import Columns, Output
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.units import DISPATCH
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.results import outputs as out
from rbscopf.solvers.exposure import NEGLIGIBLE_MW, Exposure
from rbscopf.solvers.solution import Additions, Multipliers


def with_names(columns: Columns, source: pd.DataFrame, rows: Array | slice) -> Columns:
    names = source["name"].to_numpy()[rows]
    return columns | {"name": names} if any(names) else columns


def state_names(problem: Problem) -> Array:
    return np.array([*map(str, problem.system.outages.contingencies.names), "intact"], object)


def _labels(problem: Problem, pairs: Pairs) -> tuple[Array, ...]:
    return *problem.grid.labels(pairs.branch), state_names(problem)[pairs.state]


def dispatch_table(problem: Problem, p: Array, duals: Multipliers | None) -> Columns:
    grid, offers = problem.grid, problem.offers
    figures = (p, offers.pmin, offers.pmax, offers.cost(p), duals.units + 0.0 if duals else np.nan)
    return with_names(DISPATCH.of(grid.unit_ids, grid.bus_ids[grid.unit_bus], *figures), problem.units, slice(None))


def flow_table(problem: Problem, flows: Array) -> Columns:
    ids, start, end = problem.grid.labels(np.arange(len(flows)))
    normal = problem.system.ratings.normal
    rating = np.where(normal < np.inf, normal, np.nan)
    columns = out.FLOWS.of(ids, flows + 0.0, start, end, rating, np.abs(flows) / rating)
    return with_names(columns, problem.case.branches, problem.grid.branch_rows)


def _gate_rows(output: Output, problem: Problem, gates: Array, flows: Array, *more: Any) -> Columns:
    limits = problem.gates
    through, low, high = (limits.weights @ flows)[gates], limits.low[gates], limits.high[gates]
    limit = np.where(np.abs(through - high) < np.abs(through - low), high, low)
    return output.of(limits.ids[gates], None, None, "intact", limits.kind[gates], through, limit, *more)


def _stacked(branches: Columns, gates: Columns, by: str) -> Columns:
    both = {name: np.append(branches[name], gates[name]) for name in branches} if len(gates[by]) else branches
    order = np.argsort(-both[by], kind="stable")
    return {name: column[order] for name, column in both.items()}


def constraint_table(problem: Problem, duals: Multipliers, found: Exposure, flows: Array) -> Columns:
    binding = duals.limits[np.abs(duals.limits.value) > 1e-9]
    limit, intact = problem.limit(binding), binding.state == INTACT
    slack = np.where(intact, found.intact_overload[binding.branch], found.outage_overload[binding.branch])
    mw = np.sign(binding.value) * (limit + slack)
    branches = out.CONSTRAINTS.of(*_labels(problem, binding), "branch", mw, limit, np.abs(binding.value))
    gates = np.flatnonzero(np.abs(duals.gates) > 1e-9)
    return _stacked(
        branches, _gate_rows(out.CONSTRAINTS, problem, gates, flows, np.abs(duals.gates[gates])), "shadow_price"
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
        out.VIOLATIONS.of(*_labels(problem, worst), "branch", *figures),
        np.flatnonzero(found.gate_overload),
    )
    return _stacked(
        branches, _gate_rows(out.VIOLATIONS, problem, gates, flows, found.gate_overload[gates], 1), "overload_mw"
    )


def risk_table(problem: Problem, found: Exposure) -> Columns:
    weight, rated = problem.risk.weight[found.stressed.state], problem.system.ratings
    risk = weight * found.severity
    order = np.flatnonzero((found.severity > 1e-9) & (weight > 0))
    order = order[np.argsort(-risk[order], kind="stable")]
    pairs = found.stressed[order]
    loading = np.abs(pairs.value) / np.where(pairs.state == INTACT, rated.normal[pairs.branch], rated.lte[pairs.branch])
    return out.RISK.of(
        *_labels(problem, pairs), weight[order], pairs.value, loading, found.severity[order], risk[order]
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
    return out.RESIDUAL_RISK.of(*problem.grid.labels(branches), risk[branches], problem.can_move(weights))


def redispatch_table(problem: Problem, moves: Pairs) -> Columns:
    """`moves` is by unit and state."""
    grid, units, names = problem.grid, moves.branch, state_names(problem)[moves.state]
    return out.REDISPATCH.of(names, grid.unit_ids[units], grid.bus_ids[grid.unit_bus[units]], moves.value)


def contingency_table(problem: Problem) -> pd.DataFrame:
    """The list as a contingency file, before any scaling of its probabilities."""
    grid, listed = problem.grid, problem.system.outages.contingencies
    (by_branch, branch), (by_unit, unit) = listed.branches.nonzero(), listed.units.nonzero()
    state = np.append(by_branch, by_unit)
    element = np.repeat(["branch", "generator"], [len(branch), len(unit)])
    ids = np.append(grid.branch_ids[branch].astype(object), grid.unit_ids[unit])
    frame = pd.DataFrame(out.CONTINGENCY_LIST.of(listed.names[state], element, ids, listed.probability[state]))
    return frame.iloc[np.argsort(state, kind="stable")].reset_index(drop=True).infer_objects()


def added_tables(added: Additions | None) -> dict[str, Columns]:
    """The variables and constraints that the user added to the model."""
    parts: list[tuple[Output, list[Any]]] = []
    if added:
        parts = [(out.ADDED_VARIABLES, added.variables), (out.ADDED_CONSTRAINTS, added.rows)]
    return {output.name: output.of(*zip(*rows, strict=True)) for output, rows in parts if rows}
