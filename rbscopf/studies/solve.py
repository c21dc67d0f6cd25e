"""Clear one interval, and gather its result."""

from typing import Any, Literal, Unpack

from rbscopf.case.keywords import SolveKeywords
from rbscopf.case.options import CheckOptions, is_ac, names, take_for_ac, take_if
from rbscopf.case.settings import checked, for_ac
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


def solve(
    case: CaseSource,
    *,
    extend: Extension | None = None,
    network: Literal["dc", "ac"] = "dc",
    ac_check: bool = False,
    explain: Any = None,
    **settings: Unpack[SolveKeywords],
) -> Result:
    """Find the cheapest dispatch within the flow limits and the risk limit, and price it.

    `case` is a Case, a bundled name or a path. Each flag of `rbscopf solve` is a keyword, such as
    `kc=1.05`, `kr=0.8` or `hard=True`. `extend` is called with the Pyomo master, and may add
    variables and linear constraints to it. `network="ac"` solves on the AC network, with voltages as decisions.
    `ac_check` instead lowers the DC limits until the dispatch holds in AC.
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
    clearing = Clearing([problem], monitor, extend)
    if options:
        from rbscopf.assessment.ac_check import solve_in_ac

        return solve_in_ac(problem, monitor, clearing, options).finished(buses)
    return draft_of(clearing.solve().conclusion(problem), monitor).finished(buses)
