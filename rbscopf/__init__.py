"""Risk-based security-constrained dispatch (Wang, 2013) and its prices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rbscopf.version import __version__ as __version__

if TYPE_CHECKING:
    from rbscopf.assessment.assess import assess as assess
    from rbscopf.assessment.check import check as check
    from rbscopf.assessment.results import Assessment as Assessment
    from rbscopf.assessment.results import PairAnalysis as PairAnalysis
    from rbscopf.case.case import Case as Case
    from rbscopf.dynamics.fit import fit_load as fit_load
    from rbscopf.dynamics.limits import limits as limits
    from rbscopf.dynamics.results import DynamicPairs as DynamicPairs
    from rbscopf.dynamics.results import LoadFit as LoadFit
    from rbscopf.dynamics.results import Simulation as Simulation
    from rbscopf.dynamics.results import Stability as Stability
    from rbscopf.dynamics.results import StabilityLimits as StabilityLimits
    from rbscopf.dynamics.simulate import simulate as simulate
    from rbscopf.dynamics.stability import stability as stability
    from rbscopf.errors import InputError as InputError
    from rbscopf.errors import SolverError as SolverError
    from rbscopf.formats.load import load as load
    from rbscopf.network.factors import ShiftFactors as ShiftFactors
    from rbscopf.reliability.ppf import ppf as ppf
    from rbscopf.reliability.results import LoadFlowSpread as LoadFlowSpread
    from rbscopf.reliability.results import Reliability as Reliability
    from rbscopf.reliability.study import adequacy as adequacy
    from rbscopf.results.explanation import Explanation as Explanation
    from rbscopf.results.remedies import Remedies as Remedies
    from rbscopf.results.result import Result as Result
    from rbscopf.results.schedule import Schedule as Schedule
    from rbscopf.studies.change import change as change
    from rbscopf.studies.commit import commit as commit
    from rbscopf.studies.compare import Comparison as Comparison
    from rbscopf.studies.compare import compare as compare
    from rbscopf.studies.explain import explain as explain
    from rbscopf.studies.frontier import Frontier as Frontier
    from rbscopf.studies.intervals import intervals as intervals
    from rbscopf.studies.n11 import n11 as n11
    from rbscopf.studies.remedy import remedy as remedy
    from rbscopf.studies.reopen import open_results as open_results
    from rbscopf.studies.scenarios import Scenarios as Scenarios
    from rbscopf.studies.solve import solve as solve
    from rbscopf.studies.sweep import sweep as sweep
    from rbscopf.studies.verify import verify as verify
    from rbscopf.studies.whatif import whatif as whatif

# Resolved on first use, so that `rbscopf --help` does not wait for pandas and Pyomo.
_HOMES = {
    "Assessment": "assessment.results",
    "Case": "case.case",
    "Comparison": "studies.compare",
    "DynamicPairs": "dynamics.results",
    "Explanation": "results.explanation",
    "Frontier": "studies.frontier",
    "InputError": "errors",
    "LoadFit": "dynamics.results",
    "LoadFlowSpread": "reliability.results",
    "PairAnalysis": "assessment.results",
    "Reliability": "reliability.results",
    "Remedies": "results.remedies",
    "Result": "results.result",
    "Scenarios": "studies.scenarios",
    "Schedule": "results.schedule",
    "ShiftFactors": "network.factors",
    "Simulation": "dynamics.results",
    "SolverError": "errors",
    "Stability": "dynamics.results",
    "StabilityLimits": "dynamics.results",
    "adequacy": "reliability.study",
    "assess": "assessment.assess",
    "change": "studies.change",
    "check": "assessment.check",
    "commit": "studies.commit",
    "compare": "studies.compare",
    "explain": "studies.explain",
    "fit_load": "dynamics.fit",
    "intervals": "studies.intervals",
    "limits": "dynamics.limits",
    "load": "formats.load",
    "n11": "studies.n11",
    "open_results": "studies.reopen",
    "ppf": "reliability.ppf",
    "remedy": "studies.remedy",
    "simulate": "dynamics.simulate",
    "solve": "studies.solve",
    "stability": "dynamics.stability",
    "sweep": "studies.sweep",
    "verify": "studies.verify",
    "whatif": "studies.whatif",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rbscopf' has no attribute {name!r}")
    return getattr(import_module(f"rbscopf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
