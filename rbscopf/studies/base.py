"""The solved problem that a study's tasks start from."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from rbscopf.case.case import Case
from rbscopf.case.settings import Settings
from rbscopf.errors import InputError, SolverError
from rbscopf.formulation.problem import Problem
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.iterate import Iterate
from rbscopf.solvers.monitor import Monitor, Stopped
from rbscopf.solvers.outcome import Outcome

LOAD_STEP = 0.01  # of the base's load, between two anchors
WORTH_ANCHORS = 500  # buses; with fewer, a round costs less than stating one more problem
MOST_ANCHORS = 25


@dataclass
class Base:
    """The problem that a study's tasks start from, solved. No task starts from another, so order cannot matter."""

    problem: Problem
    outcome: Outcome

    def __post_init__(self) -> None:
        self._anchor = lru_cache(MOST_ANCHORS)(self._solved_anchor)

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

    def start_for(self, problem: Problem) -> Iterate | None:
        """The base, scaled to about this problem's load and solved. Scenarios near one such anchor share its work."""
        base, start = self.problem, self.outcome.priced
        # A corrective solve spends its time on subproblems, and those are not inherited.
        if start is None or base.grid.n_buses < WORTH_ANCHORS or base.corrective or start.masters[0].complete:
            return start
        if problem.system.outages is not base.system.outages or min(base.load.sum(), problem.load.sum()) <= 0:
            return start
        steps = round((problem.load.sum() / base.load.sum() - 1) / LOAD_STEP)
        if steps == 0 or steps * LOAD_STEP <= -1:
            return start
        return self._anchor(steps) or start

    def _solved_anchor(self, steps: int) -> Iterate | None:
        base, outcome = self.problem, self.outcome
        settings = replace(base.settings, scale_load=base.settings.scale_load * (1 + steps * LOAD_STEP))
        try:
            problem = Problem(base.case, settings, base.system)
            clearing = Clearing([problem], Monitor(settings), start=outcome.priced, reference=outcome.reference)
            anchor = clearing.solve().priced
        except (InputError, SolverError):  # the base will do
            return None
        if anchor:
            anchor.masters[0].lp.release()
        return anchor
