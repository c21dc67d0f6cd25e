"""The Result of one interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rbscopf.results.ac_tables import measure_price_table
from rbscopf.results.answer import Answer, stamp
from rbscopf.results.explainer import flow_price_table
from rbscopf.results.messages import observations, remarks, verdicts
from rbscopf.results.outputs import FLOW_PRICES, ITERATIONS, PRICE_CAUSES, STABILITY_LIMITS
from rbscopf.results.result import Result
from rbscopf.results.tables import contingency_table
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.solution import Conclusion


@dataclass
class Draft:
    """A Result's contents, which a study may add to before it is `finished`. Warnings come before notes."""

    answer: Answer
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    notes: list[str]
    seconds: dict[str, float]

    def finished(self, explain: Sequence[Any] = ()) -> Result:
        """`explain` names the buses whose prices get their causes."""
        problem, explainer, tables, notes = self.answer.problem, self.answer.explainer, self.tables, self.notes
        if explain and explainer:
            causes = explainer.of_buses(explain, tables["prices"])
            tables = tables | {PRICE_CAUSES.name: causes}
            notes = [*(explainer.bus_sentence(bus, tables["prices"], causes) for bus in explain), *notes]
        said = {"messages": [*self.warnings, *notes], "warnings": len(self.warnings), "explained": list(explain)}
        summary = self.summary | said | stamp(problem.settings)
        return Result(summary, tables, self.seconds, problem.case, explainer, problem.settings)


def draft_of(conclusion: Conclusion, monitor: Monitor) -> Draft:
    problem = conclusion.problem
    with monitor.phase("tables"):
        answer, skipped = Answer(conclusion), problem.system.skipped
        figures, bound = answer.figures, conclusion.lower_bound
        gap = None
        if figures["feasible"] and bound is not None:
            gap = max(0.0, figures["objective"] - bound) / max(abs(figures["objective"]), 1e-9)
        summary = {"case": problem.case.name, **figures, "lower_bound": bound, "gap": gap}
        summary |= {
            "network": conclusion.network,
            "rounds": len(monitor.rounds),
            "contingencies": problem.system.outages.count,
            "contingencies_skipped": skipped["contingency"].nunique(),
            "extended": bool(conclusion.solution and conclusion.solution.additions),
            "settlement": answer.settlement,
        }
        tables = {name: pd.DataFrame(columns) for name, columns in answer.tables.items()}
        tables["contingency_list"], tables["skipped"] = contingency_table(problem), skipped.copy()
        tables[STABILITY_LIMITS.name] = problem.case.stability_limits[STABILITY_LIMITS.names]
        tables["iterations"] = pd.DataFrame(monitor.rounds, columns=ITERATIONS.names)
        if answer.measure_prices:
            tables[FLOW_PRICES.name] = pd.DataFrame(measure_price_table(problem, answer.measure_prices))
        elif answer.flow_prices:
            tables[FLOW_PRICES.name] = pd.DataFrame(flow_price_table(problem, answer.flow_prices))
        warnings, notes = verdicts(answer, gap), remarks(problem, conclusion.network) + observations(answer)
    return Draft(answer, summary, tables, warnings, notes, monitor.seconds)
