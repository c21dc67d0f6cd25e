"""Clear one interval, and gather its result."""

from typing import Any, Unpack

from rbscopf.case.keywords import SolveKeywords
from rbscopf.case.options import CheckOptions, names, take_if
from rbscopf.case.settings import checked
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
    ac_check: bool = False,
    explain: Any = None,
    **settings: Unpack[SolveKeywords],
) -> Result:
    """Find the cheapest dispatch within the flow limits and the risk limit, and price it.

    `case` is a Case, a bundled name or a path. Each flag of `rbscopf solve` is a keyword, such as
    `kc=1.05`, `kr=0.8` or `hard=True`. `extend` is called with the Pyomo master, and may add
    variables and linear constraints to it. `ac_check` lowers limits until the dispatch holds in AC.
    `explain` names buses whose prices get their causes in the result's tables, messages and figures.
    An infeasible problem is a result with that status; bad input raises InputError.
    """
    given: dict[str, Any] = dict(settings)
    if extend is not None and not callable(extend):
        raise InputError("extend must be a function that takes the Pyomo model.")
    options = take_if(ac_check, "ac_check", CheckOptions, given)
    loaded, resolved = configure_interval(case, given)
    monitor = Monitor(resolved)
    with monitor.phase("network"):
        problem = Problem(loaded, resolved)
    buses = () if explain is None else checked("--explain", names, explain)
    located(problem.grid.bus_ids, buses, "bus")  # a mistyped bus should fail before the solve
    reference_weights(problem)
    clearing = Clearing([problem], monitor, extend)
    if options:
        from rbscopf.assessment.ac_check import solve_in_ac  # a plain solve does not wait for the AC code

        return solve_in_ac(problem, monitor, clearing, options).finished(buses)
    return draft_of(clearing.solve().conclusion(problem), monitor).finished(buses)
