"""Clear one interval in AC, and recheck the answer as `assess` would."""

from dataclasses import asdict

from rbscopf.assessment.assess import Survey, gathered
from rbscopf.case.case import shared_table
from rbscopf.case.options import DISPATCH_OPTIONS, AssessOptions, CheckOptions
from rbscopf.errors import InputError
from rbscopf.formulation.problem import Problem
from rbscopf.results.build import Draft, draft_of
from rbscopf.solvers.ac.clearing import AcClearing
from rbscopf.solvers.monitor import Monitor


def ac_draft(
    problem: Problem, monitor: Monitor, options: CheckOptions, like: AcClearing | None = None
) -> tuple[Draft, AcClearing]:
    if "stability" in problem.gates.kind:
        raise InputError("stability limits are for a DC dispatch. Leave them out with --network ac, or use --ac-check.")
    clearing = AcClearing(problem, options, monitor, like)
    conclusion = clearing.solve()
    draft = draft_of(conclusion, monitor)
    draft.summary["options"] = {name: getattr(options, name) for name in DISPATCH_OPTIONS}
    if conclusion.answer:
        with monitor.phase("power flows"):
            survey = Survey(conclusion.answer.dispatch, AssessOptions(**asdict(options)))
            draft.tables |= gathered(survey.run() if conclusion.verdict == "solved" else survey)._tables
        draft.notes += _remarks(problem)
    return draft, clearing


def _remarks(problem: Problem) -> list[str]:
    units = shared_table(problem.case, "generators").iloc[problem.grid.unit_rows]
    remote = (units["regulated_bus"] != "") & (units["regulated_bus"] != units["bus"].astype(str))
    if remote.any():
        return [f"{remote.sum():,} units regulate another bus in the case. In this dispatch they hold their own."]
    return []
