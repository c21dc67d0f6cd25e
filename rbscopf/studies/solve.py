"""Clear one interval, and gather its result."""

from typing import Any

import pandas as pd

from rbscopf.case.options import CheckOptions, take_if
from rbscopf.errors import InputError
from rbscopf.formulation.problem import Problem
from rbscopf.pricing.components import reference_weights
from rbscopf.readers.load import CaseSource, configure_interval
from rbscopf.solvers.clearing import Clearing, Outcome
from rbscopf.solvers.loop import Extension
from rbscopf.solvers.monitor import Monitor
from rbscopf.studies.answer import Answer, stamp
from rbscopf.studies.messages import remarks, verdicts
from rbscopf.studies.result import Result
from rbscopf.studies.tables import COLUMNS, contingency_table


def solve(case: CaseSource, *, extend: Extension | None = None, ac_check: bool = False, **settings: Any) -> Result:
    """Find the cheapest dispatch within the flow limits and the risk limit, and price it.

    `case` is a Case, a bundled name or a path. Each flag of `rbscopf solve` is a keyword, such as
    `kc=1.05`, `kr=0.8` or `hard=True`. `extend` is called with the Pyomo master, and may add
    variables and linear constraints to it. `ac_check` lowers limits until the dispatch holds in AC.
    An infeasible problem is a result with that status; bad input raises InputError.
    """
    if extend is not None and not callable(extend):
        raise InputError("extend must be a function that takes the Pyomo model.")
    options = take_if(ac_check, "ac_check", CheckOptions, settings)
    loaded, resolved = configure_interval(case, settings)
    monitor = Monitor(resolved)
    with monitor.phase("network"):
        problem = Problem(loaded, resolved)
    reference_weights(problem)  # a mistyped bus should fail before the solve
    clearing = Clearing([problem], monitor, extend)
    if options:
        from rbscopf.assessment.ac_check import solve_in_ac

        return solve_in_ac(problem, monitor, clearing, options)
    return result_of(problem, clearing.solve(), monitor)


def result_of(problem: Problem, outcome: Outcome, monitor: Monitor) -> Result:
    with monitor.phase("tables"):
        answer, skipped = Answer(problem, outcome), problem.system.skipped
        figures, bound = answer.figures, outcome.lower_bound
        gap = None
        if figures["feasible"] and bound is not None:
            gap = max(0.0, figures["objective"] - bound) / max(abs(figures["objective"]), 1e-9)
        summary = {"case": problem.case.name, **figures, "lower_bound": bound, "gap": gap}
        summary |= {
            "rounds": len(monitor.rounds),
            "contingencies": problem.system.outages.count,
            "contingencies_skipped": skipped["contingency"].nunique(),
            "extended": bool(outcome.dispatch and outcome.dispatch.loop.extended),
            "settlement": answer.settlement,
            "messages": verdicts(answer, gap) + remarks(problem),
            **stamp(problem.settings),
        }
        tables = {name: pd.DataFrame(columns) for name, columns in answer.tables.items()}
        tables["contingency_list"], tables["skipped"] = contingency_table(problem), skipped.copy()
        tables["iterations"] = pd.DataFrame(monitor.rounds, columns=COLUMNS["iterations"].split())
    result = Result(summary, tables, monitor.seconds)
    result._places = problem.case.buses[["longitude", "latitude"]].to_numpy()[problem.grid.bus_rows]
    return result
