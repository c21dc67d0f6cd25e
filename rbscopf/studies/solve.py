"""Clear one interval, and gather its result."""

from typing import Any, Literal, Unpack

from rbscopf.case.dynamic_options import RiskOptions, own_fields
from rbscopf.case.keywords import SolveKeywords
from rbscopf.case.options import CheckOptions, is_ac, names, take, take_for_ac, take_if
from rbscopf.case.settings import checked, flag, for_ac, number
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource, configure_interval
from rbscopf.formulation.problem import Problem
from rbscopf.pricing.components import reference_weights
from rbscopf.results.build import draft_of
from rbscopf.results.explainer import located
from rbscopf.results.result import Result
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.loop import Extension
from rbscopf.solvers.monitor import Monitor

NOT_SIMULATED = (
    "A stability limit holds only near the dispatch that it was found from, and this one was not simulated. "
    "Add --stability-risk inf to see its risk, or a budget to keep it."
)


def solve(
    case: CaseSource,
    *,
    extend: Extension | None = None,
    network: Literal["dc", "ac"] = "dc",
    ac_check: bool = False,
    stability_risk: float | None = None,
    explain: Any = None,
    **settings: Unpack[SolveKeywords],
) -> Result:
    """Find the cheapest dispatch within the flow limits and the risk limit, and price it.

    `case` is a Case, a bundled name or a path. Each flag of `rbscopf solve` is a keyword, such as
    `kc=1.05`, `kr=0.8` or `hard=True`. `extend` is called with the Pyomo master, and may add
    variables and linear constraints to it. `network="ac"` solves on the AC network, with voltages as decisions.
    `ac_check` instead lowers the DC limits until the dispatch holds in AC.
    `stability_risk` limits the plants until the simulated risk of instability is at most so many $/h.
    `explain` names buses whose prices get their causes in the result's tables, messages and figures.
    An infeasible problem is a result with that status; bad input raises InputError.
    """
    given: dict[str, Any] = dict(settings)
    if extend is not None and not callable(extend):
        raise InputError("extend must be a function that takes the Pyomo model.")
    in_ac = is_ac(network)
    if in_ac and (ac_check or extend):
        raise InputError(
            f"{'--ac-check' if ac_check else 'extend'} is for a DC dispatch. Leave it out with --network ac."
        )
    if stability_risk is not None and (in_ac or ac_check):
        other = "--network ac" if in_ac else "--ac-check"
        raise InputError(f"--stability-risk and {other} do not go together. Leave one out.")
    budget = None if stability_risk is None else checked("--stability-risk", number(0, inf=True), stability_risk)
    in_time = _simulation_options(budget, given)
    options = take_for_ac(given) if in_ac else take_if(ac_check, "ac_check", CheckOptions, given)
    loaded, resolved = configure_interval(case, given)
    resolved = for_ac(resolved) if in_ac else resolved
    monitor = Monitor(resolved)
    with monitor.phase("network"):
        problem = Problem(loaded, resolved)
    buses = () if explain is None else checked("--explain", names, explain)
    located(problem.grid.bus_ids, buses, "bus")  # a mistyped bus should fail before the solve
    reference_weights(problem)
    if options and in_ac:
        from rbscopf.studies.solve_ac import ac_draft  # a plain solve does not wait for the AC code

        return ac_draft(problem, monitor, options)[0].finished(buses)
    if in_time and budget is not None:
        from rbscopf.studies.solve_stable import stable_draft

        return stable_draft(problem, in_time, budget, extend).finished(buses)
    clearing = Clearing([problem], monitor, extend)
    if options:
        from rbscopf.assessment.ac_check import solve_in_ac

        return solve_in_ac(problem, monitor, clearing, options).finished(buses)
    draft = draft_of(clearing.solve().conclusion(problem), monitor)
    if "stability" in problem.gates.kind:
        draft.notes.append(NOT_SIMULATED)
    return draft.finished(buses)


def _simulation_options(budget: float | None, given: dict[str, Any]) -> RiskOptions | None:
    if budget is not None:
        return take(RiskOptions, given)
    for field in own_fields(RiskOptions):
        if given.pop(field.name, None) is not None:
            raise InputError(f"{flag(field.name)} applies only with --stability-risk. Give that too, or leave it out.")
    return None
