"""The Result of one interval."""

from typing import Any

import pandas as pd

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem
from rbscopf.results.answer import Answer, stamp
from rbscopf.results.messages import remarks, verdicts
from rbscopf.results.outputs import ITERATIONS
from rbscopf.results.result import Result
from rbscopf.results.tables import contingency_table
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.solution import Conclusion


def result_of(conclusion: Conclusion, monitor: Monitor) -> Result:
    summary, tables = contents(conclusion, monitor)
    return Result(summary, tables, monitor.seconds, places(conclusion.problem))


def places(problem: Problem) -> Array:
    return problem.case.buses[["longitude", "latitude"]].to_numpy()[problem.grid.bus_rows]


def contents(conclusion: Conclusion, monitor: Monitor) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """A Result's summary and tables."""
    problem = conclusion.problem
    with monitor.phase("tables"):
        answer, skipped = Answer(conclusion), problem.system.skipped
        figures, bound = answer.figures, conclusion.lower_bound
        gap = None
        if figures["feasible"] and bound is not None:
            gap = max(0.0, figures["objective"] - bound) / max(abs(figures["objective"]), 1e-9)
        summary = {"case": problem.case.name, **figures, "lower_bound": bound, "gap": gap}
        summary |= {
            "rounds": len(monitor.rounds),
            "contingencies": problem.system.outages.count,
            "contingencies_skipped": skipped["contingency"].nunique(),
            "extended": bool(conclusion.solution and conclusion.solution.additions),
            "settlement": answer.settlement,
            "messages": verdicts(answer, gap) + remarks(problem),
            **stamp(problem.settings),
        }
        tables = {name: pd.DataFrame(columns) for name, columns in answer.tables.items()}
        tables["contingency_list"], tables["skipped"] = contingency_table(problem), skipped.copy()
        tables["iterations"] = pd.DataFrame(monitor.rounds, columns=ITERATIONS.names)
    return summary, tables
