"""Clear one interval, and gather its result."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from rbscopf import __version__
from rbscopf.errors import InputError
from rbscopf.formulation.problem import Problem
from rbscopf.readers.load import CaseSource, configure
from rbscopf.readers.results import RESULTS_VERSION
from rbscopf.solvers.clearing import Clearing, Outcome
from rbscopf.solvers.loop import Extension
from rbscopf.solvers.monitor import Monitor
from rbscopf.studies import tables as build
from rbscopf.studies.messages import messages
from rbscopf.studies.result import Result
from rbscopf.studies.saving import strict


def solve(case: CaseSource, *, extend: Extension | None = None, **settings: Any) -> Result:
    """Find the cheapest dispatch within the flow limits and the risk limit, and price it.

    `case` is a Case, a bundled name or a path. Each flag of `rbscopf solve` is a keyword, such as
    `kc=1.05`, `kr=0.8` or `hard=True`. `extend` is called with the Pyomo master, and may add
    variables and linear constraints to it. An infeasible problem is a result with that status;
    bad input raises InputError.
    """
    if extend is not None and not callable(extend):
        raise InputError("extend must be a function that takes the Pyomo model.")
    loaded, resolved = configure(case, settings)
    monitor = Monitor(resolved)
    with monitor.phase("network"):
        problem = Problem(loaded, resolved)
    return result_of(problem, Clearing(problem, monitor, extend).solve(), monitor)


def result_of(problem: Problem, outcome: Outcome, monitor: Monitor) -> Result:
    with monitor.phase("tables"):
        tables = build.empty_tables() | _tables(problem, outcome)
        tables["skipped"] = problem.system.skipped.copy()
        tables["iterations"] = pd.DataFrame(monitor.rounds, columns=tables["iterations"].columns)
        summary = _summary(problem, outcome, len(monitor.rounds))
        summary["messages"] = messages(problem, outcome, summary, tables)
    return Result(strict(summary), tables, monitor.seconds)


def _tables(problem: Problem, outcome: Outcome) -> dict[str, pd.DataFrame]:
    dispatch, priced, t = outcome.dispatch, outcome.priced, outcome.interval
    if dispatch is None:
        return {}
    found, controls = dispatch.assessments[t], dispatch.controls(t)
    flows = problem.point(controls)[: problem.grid.n_branches]
    if outcome.verdict in ("limits", "reference"):
        return {"violations": build.violation_table(dispatch.loop.masters[t].problem, found, flows)}
    if outcome.verdict == "risk":
        return {"residual_risk": build.residual_risk_table(problem, found)}
    duals = priced.loop.masters[t].multipliers(priced.vertex) if priced else None
    tables = {
        "dispatch": build.dispatch_table(problem, controls, duals),
        "contingency_list": build.contingency_table(problem),
        "flows": build.flow_table(problem, flows),
        "violations": build.violation_table(problem, found, flows),
        "risk": build.risk_table(problem, found),
        "redispatch": build.redispatch_table(problem, found.moves),
    }
    if priced and duals:
        tables["prices"] = build.price_table(problem, duals)
        tables["constraints"] = build.constraint_table(problem, duals, found, flows)
        tables |= build.added_tables(dispatch, priced)
    return tables


def _summary(problem: Problem, outcome: Outcome, rounds: int) -> dict[str, Any]:
    goal, priced, t = outcome.goal, outcome.priced, outcome.interval
    answer = outcome.dispatch if outcome.verdict in ("solved", "stopped") else None
    found = answer.assessments[t] if answer else None
    objective = answer.value(goal) if answer else None
    overload = float(found.overloads.sum()) if found else None
    # A K_R whose reference risk was never reached leaves the limit unknown.
    feasible = bool(answer and answer.meets(goal) and (goal.risk_limits or problem.settings.kr is None))
    gap = None
    if feasible and objective is not None and outcome.lower_bound is not None:
        gap = max(0.0, objective - outcome.lower_bound) / max(abs(objective), 1e-9)
    solved = "relaxed" if overload and not goal.hard else "optimal"
    risk_price = priced.loop.masters[t].risk_price(priced.vertex) if priced else None
    least, reference = outcome.least_risk, outcome.reference
    return {
        "case": problem.case.name,
        "status": {"solved": solved, "stopped": "stopped"}.get(outcome.verdict, "infeasible"),
        "objective": objective,
        "cost": answer.costs[t] if answer else None,
        "overload_mw": overload,
        "risk": found.risk if found else None,
        "risk_limit": goal.risk_limits[t] if goal.risk_limits else None,
        "risk_reference": reference,
        "risk_price": goal.risk_price or risk_price,
        "least_risk": least,
        "least_kr": least / reference if least is not None and reference else None,
        "extended": bool(answer and answer.loop.extended),
        "added_cost": answer.loop.masters[t].added_cost(answer.vertex) if answer else None,
        "total_severity": found.total_severity if found else None,
        "feasible": feasible,
        "lower_bound": outcome.lower_bound,
        "gap": gap,
        "rounds": rounds,
        "contingencies": problem.system.outages.count,
        "contingencies_skipped": problem.system.skipped["contingency"].nunique(),
        "settings": asdict(problem.settings),
        "version": __version__,
        "results_version": RESULTS_VERSION,
    }
