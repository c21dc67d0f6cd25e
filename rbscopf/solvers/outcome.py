"""The end of a clearing: still warm, for the next to start from, and read out as a Conclusion for each interval."""

import math
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo

from rbscopf.formulation.problem import Problem
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.duals import multipliers
from rbscopf.solvers.iterate import Iterate
from rbscopf.solvers.solution import LOSS_MISMATCH_MW, Additions, Conclusion, Reference, Solution


@dataclass
class Outcome:
    """`verdict` and `dispatch` are as in a Conclusion, and `priced` holds the duals.

    `least_risk` is by interval, for those whose least attainable risk was sought.
    """

    verdict: str
    goal: Goal
    dispatch: Iterate | None = None
    priced: Iterate | None = None
    lower_bound: float | None = None
    reference: Reference | None = None
    least_risk: dict[int, float] = field(default_factory=dict)
    reason: str = ""
    pricing_run: "Outcome | None" = None
    local: bool = False

    def conclusion(self, problem: Problem, t: int = 0) -> Conclusion:
        solution = self._solution(self.dispatch, problem, t) if self.dispatch else None
        risk_price, penalty = self.goal.risk_price or None, self.goal.risk_penalty(t)
        if risk_price is None and solution and solution.priced.multipliers:
            risk_price = min(solution.priced.multipliers.risk_price, math.inf if penalty is None else penalty)
        return Conclusion(
            problem,
            self.verdict,
            solution,
            risk_limit=self.goal.risk_limits[t] if self.goal.risk_limits else None,
            risk_price=risk_price,
            risk_penalty=penalty,
            risk_excess=self.dispatch.risk_excess(t, self.goal) if self.dispatch and penalty is not None else 0.0,
            reference=self.reference,
            least_risk=self.least_risk.get(t),
            lower_bound=self.lower_bound,
            reason=self.reason,
            local=self.local,
        )

    def _solution(self, dispatch: Iterate, problem: Problem, t: int) -> Solution:
        master, priced, run, rerun = dispatch.masters[t], self.priced, self.pricing_run, None
        if run and run.dispatch:
            rerun = run._solution(run.dispatch, run.dispatch.masters[t].problem, t)
        steering = master.problem.steering(dispatch.controls(t))
        return Solution(
            master.problem if self.verdict == "reference" else problem,  # that diagnosis is made at K_C = 1
            dispatch.controls(t),
            dispatch.exposures[t],
            objective=dispatch.value_in(t, self.goal) - steering,
            cost=dispatch.costs[t] - steering,
            added_cost=master.added_cost(dispatch.vertex) - steering,
            feasible=dispatch.meets_in(t, self.goal)
            and problem.loss_mismatch(dispatch.controls(t)) <= LOSS_MISMATCH_MW,
            variables=master.resource_values(dispatch.vertex),
            multipliers=multipliers(priced.masters[t], priced.vertex) if priced else None,
            additions=_additions(dispatch, priced),
            pricing_run=rerun,
        )


def _additions(dispatch: Iterate, priced: Iterate | None) -> Additions | None:
    lp = dispatch.masters[0].lp
    if lp.stated.added is None:
        return None
    variables, rows = (_members(lp.stated.added, kind) for kind in (pyo.Var, pyo.Constraint))
    at, values = lp.index(rows), dispatch.vertex.values[lp.index(variables)]
    activities = dispatch.vertex.activities[at] + lp.stated.row_constant[at]
    duals = [math.nan] * len(rows)
    if priced and priced.masters[0].lp is lp:
        duals = priced.vertex.duals[at] + 0.0
    return Additions(
        [(variable.name, value) for variable, value in zip(variables, values, strict=True)],
        [(row.name, activity, dual) for row, activity, dual in zip(rows, activities, duals, strict=True)],
    )


def _members(components: list[Any], kind: Any) -> list[Any]:
    """The active variables or constraints of these components, those within blocks included."""
    blocks = [block for item in components if item.ctype is pyo.Block for block in item.values()]
    found = [data for item in components if item.ctype is kind for data in item.values()]
    found += [data for block in blocks for data in block.component_data_objects(kind)]
    return [data for data in found if data.active]
