"""The solved problem that a study's tasks start from."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from rbscopf.case.case import Case
from rbscopf.case.settings import Settings
from rbscopf.formulation.problem import Problem
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.monitor import Monitor, Stopped
from rbscopf.solvers.outcome import Outcome


@dataclass
class Base:
    """The problem that a study's tasks start from, solved. Each task starts from this alone, so order cannot matter."""

    problem: Problem
    outcome: Outcome

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process solves it again for itself, on one core."""
        return Base.solved, (self.problem.case, replace(self.problem.settings, jobs=1))

    @classmethod
    def solved(cls, case: Case, settings: Settings) -> "Base":
        problem = Problem(case, settings)
        clearing = Clearing([problem], Monitor(settings))
        outcome = clearing.solve()
        if outcome.verdict == "solved" and outcome.reference is None:
            with suppress(Stopped):
                outcome.reference = clearing.find_reference()
        return cls(problem, outcome)
