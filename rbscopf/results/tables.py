"""Arrays into the labelled tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case, shared_table
from rbscopf.case.outputs import Columns, Output
from rbscopf.case.terminals import MARK
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.units import DISPATCH
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import NO_PAIRS, Pairs, join
from rbscopf.pricing.causes import SLIGHT, rating_values
from rbscopf.results import outputs as out
from rbscopf.risk.probability import devices
from rbscopf.solvers.exposure import NEGLIGIBLE_MW, Exposure, unmonitored_flows
from rbscopf.solvers.solution import Additions, Multipliers, Solution


def with_names(columns: Columns, case: Case, table: str, rows: Array, chosen: Array | slice = slice(None)) -> Columns:
    """Add the names of the `chosen` among these rows of the case, if any of the rows has one."""
    names = shared_table(case, table)["name"].to_numpy()[rows]
    return columns | {"name": names[chosen]} if any(names) else columns


def state_names(problem: Problem) -> Array:
    return np.array([*map(str, problem.system.outages.contingencies.names), "intact"], object)


def _labels(problem: Problem, pairs: Pairs) -> tuple[Array, ...]:
    return *problem.grid.labels(pairs.branch), state_names(problem)[pairs.state]


def intact_sizes(solution: Solution) -> Array:
    """What each branch's rating bounds: its MW in DC, and in AC the MVA at its more loaded end."""
    return np.abs(solution.ac.ends).max(axis=0) if solution.ac else np.abs(solution.flows)


def dispatch_table(solution: Solution) -> Columns:
    problem, p, priced = solution.problem, solution.output, solution.priced
    grid, offers = problem.grid, problem.offers
    price = priced.multipliers.units + 0.0 if priced.multipliers else np.nan
    columns = DISPATCH.of(
        grid.unit_ids, grid.bus_ids[grid.unit_bus], p, offers.pmin, offers.pmax, offers.cost(p), price
    )
    if solution.ac:
        columns |= {"mvar": solution.ac.set_points.mvar + 0.0, "vm": solution.ac.set_points.vm[grid.unit_bus]}
    if solution.multipliers and isinstance(problem.settings.pricing_run, float):
        columns |= {"scheduling_price": solution.multipliers.units + 0.0, "pricing_mw": priced.output}
    return with_names(columns, problem.case, "generators", grid.unit_rows)


def flow_table(solution: Solution) -> Columns:
    """The circuits of a row are added up."""
    problem, circuits = solution.problem, solution.problem.grid.circuits
    ids, (_, start, end) = circuits.row_ids, problem.grid.labels(circuits.first)
    flows, normal = circuits.by_row(solution.flows), circuits.by_row(problem.system.ratings.normal)
    rating = np.where(normal < np.inf, normal, np.nan)
    columns = out.FLOWS.of(ids, flows + 0.0, start, end, rating, np.abs(flows) / rating)
    if solution.ac:
        mva = circuits.by_row(intact_sizes(solution))
        columns |= {"loading": mva / rating, "mvar": circuits.by_row(solution.ac.ends[0].imag), "mva": mva}
    return with_names(columns, problem.case, "branches", problem.grid.branch_rows, circuits.first)


def _gate_rows(output: Output, problem: Problem, gates: Array, found: Exposure, *more: Any) -> Columns:
    limits = problem.gates
    through, low, high = found.through[gates], limits.low[gates], limits.high[gates]
    limit = np.where(np.abs(through - high) < np.abs(through - low), high, low)
    return output.of(limits.ids[gates], None, None, "intact", limits.kind[gates], through, limit, *more)


def _stacked(branches: Columns, gates: Columns, by: str) -> Columns:
    both = {name: np.append(branches[name], gates[name]) for name in branches} if len(gates[by]) else branches
    order = np.argsort(-both[by], kind="stable")
    return {name: column[order] for name, column in both.items()}


def constraint_table(problem: Problem, duals: Multipliers, found: Exposure) -> Columns:
    binding = duals.limits[np.abs(duals.limits.value) > 1e-9]
    limit, intact = problem.limit(binding), binding.state == INTACT
    slack = np.where(intact, found.intact_overload[binding.branch], found.outage_overload[binding.branch])
    mw = np.sign(binding.value) * (limit + slack)
    branches = out.CONSTRAINTS.of(*_labels(problem, binding), "branch", mw, limit, np.abs(binding.value))
    gates = np.flatnonzero(np.abs(duals.gates) > 1e-9)
    return _stacked(
        branches, _gate_rows(out.CONSTRAINTS, problem, gates, found, np.abs(duals.gates[gates])), "shadow_price"
    )


def violation_table(problem: Problem, found: Exposure) -> Columns:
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
        branches, _gate_rows(out.VIOLATIONS, problem, gates, found, found.gate_overload[gates], 1), "overload_mw"
    )


def _loading(problem: Problem, flows: Pairs) -> Array:
    rated = problem.system.ratings
    return np.abs(flows.value) / np.where(flows.state == INTACT, rated.normal[flows.branch], rated.lte[flows.branch])


def _risks(problem: Problem, found: Exposure) -> Pairs:
    """The risk of each flow that has any, the largest first."""
    risks = found.stressed.valued(problem.risk.weight[found.stressed.state] * found.severity)
    risks = risks[(found.severity > 1e-9) & (risks.value > 0)]
    return risks[np.argsort(-risks.value, kind="stable")]


def _firsts(pairs: Pairs) -> Pairs:
    return pairs[np.unique(pairs.branch, return_index=True)[1]]


def riskiest_states(problem: Problem, found: Exposure) -> Pairs:
    return _firsts(_risks(problem, found))


def branch_table(solution: Solution) -> Columns:
    """The branches by their risk over all states, and then by what a MW of their rating is worth."""
    problem, found, duals = solution.problem, solution.exposure, solution.priced.multipliers
    size, risks = problem.grid.n_branches, _risks(problem, found)
    risk, states = totals(risks.branch, risks.value, size), np.bincount(risks.branch, minlength=size)
    value = rating_values(solution.priced, duals) if duals else np.full(size, np.nan)
    binding = duals.limits[np.argsort(-np.abs(duals.limits.value), kind="stable")] if duals else NO_PAIRS
    priced = duals.risk[np.argsort(-np.abs(duals.risk.value), kind="stable")] if duals else NO_PAIRS
    main = _firsts(join([risks, binding, priced]))
    main = main[(risk[main.branch] > 0) | (value[main.branch] > 1e-9)]
    main = main[np.lexsort((-value[main.branch], -risk[main.branch]))]
    # A flow that has a price but is not stressed sits exactly where its severity starts, or at its limit.
    edge = np.minimum(problem.severity.pieces(main)[0][:, 0], problem.limit(main))
    loading = _loading(problem, main.valued(np.maximum(np.abs(found.stressed.at(main)), edge)))
    at, names = main.branch, state_names(problem)[main.state]
    # Where every outage loads a branch much as its riskiest does, none of them is to blame.
    flows, count = found.stressed[found.stressed.state != INTACT], problem.system.outages.count
    least = np.full(size, np.inf)
    np.minimum.at(least, flows.branch, _loading(problem, flows))
    names[(states[at] >= count) & (count > 1) & (least[at] > loading - SLIGHT) & (main.state != INTACT)] = "all"
    whole = found.risk if solution.ac else risk.sum()  # in AC, low voltage may carry some
    figures = (risk[at], risk[at] / (whole or 1), states[at], names, loading, value[at])
    columns = out.BRANCH_SUMMARY.of(*problem.grid.labels(at), *figures)
    return with_names(columns, problem.case, "branches", problem.grid.branch_rows, at)


def unmonitored_table(solution: Solution) -> Columns:
    """Each dropped branch's risk, and its highest loading when intact or in a state where it has severity."""
    problem, size = solution.problem, solution.problem.grid.n_branches
    stressed = solution.ac.unmonitored if solution.ac else unmonitored_flows(solution.dispatch)
    loading = intact_sizes(solution) / problem.system.ratings.normal
    np.maximum.at(loading, stressed.branch, _loading(problem, stressed))
    risk = totals(stressed.branch, problem.risk.weight[stressed.state] * problem.system.severity.value(stressed), size)
    at = np.flatnonzero(~problem.monitored)
    at = at[np.lexsort((-loading[at], -risk[at]))]
    columns = out.UNMONITORED.of(problem.grid.branch_ids[at], loading[at], risk[at])
    return with_names(columns, problem.case, "branches", problem.grid.branch_rows, at)


def risk_table(problem: Problem, found: Exposure) -> Columns:
    weight = problem.risk.weight[found.stressed.state]
    risk = weight * found.severity
    order = np.flatnonzero((found.severity > 1e-9) & (weight > 0))
    order = order[np.argsort(-risk[order], kind="stable")]
    pairs = found.stressed[order]
    loading = _loading(problem, pairs)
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
    slopes = stressed.valued(weight * problem.severity.slope(stressed))
    parts = [slopes[stressed.branch == branch] for branch in branches]
    weights = problem.system.screen.weights([part.times(1 / np.abs(part.value).sum()) for part in parts])
    return out.RESIDUAL_RISK.of(*problem.grid.labels(branches), risk[branches], problem.controls.can_move(weights))


def redispatch_table(problem: Problem, moves: Pairs) -> Columns:
    """`moves` is by unit and state."""
    grid, units, names = problem.grid, moves.branch, state_names(problem)[moves.state]
    return out.REDISPATCH.of(names, grid.unit_ids[units], grid.bus_ids[grid.unit_bus[units]], moves.value)


def contingency_table(problem: Problem) -> pd.DataFrame:
    """The list as a contingency file, before any scaling of its probabilities."""
    grid, listed = problem.grid, problem.system.outages.contingencies
    (by_branch, branch), (by_unit, unit) = listed.branches.nonzero(), listed.units.nonzero()
    state = np.append(by_branch, by_unit)
    element = np.repeat(np.array(["branch", "generator"], object), [len(branch), len(unit)])
    ids = np.append(grid.branch_ids[branch].astype(object), grid.unit_ids[unit])
    if (whole := devices(problem.case, grid)).nnz and len(branch):
        with_siblings = (listed.branches @ whole.T @ whole)[by_branch, branch]
        element[np.flatnonzero(with_siblings < (whole.sum(axis=1) @ whole)[branch])] = "part"
    element[np.flatnonzero(grid.share[branch] < 1)] = "part"
    if MARK in (branches := shared_table(problem.case, "branches")):
        for row, mark in enumerate(branches[MARK].fillna("").to_numpy()[grid.branch_rows[branch]]):
            if mark:
                element[row], ids[row] = mark.split(" ", 1)
    frame = pd.DataFrame(out.CONTINGENCY_LIST.of(listed.names[state], element, ids, listed.probability[state]))
    return frame.iloc[np.argsort(state, kind="stable")].drop_duplicates().reset_index(drop=True).infer_objects()


def added_tables(added: Additions | None) -> dict[str, Columns]:
    """The variables and constraints that the user added to the model."""
    parts: list[tuple[Output, list[Any]]] = []
    if added:
        parts = [(out.ADDED_VARIABLES, added.variables), (out.ADDED_CONSTRAINTS, added.rows)]
    return {output.name: output.of(*zip(*rows, strict=True)) for output, rows in parts if rows}
