"""Risk-based security-constrained dispatch (Wang, 2013) and its prices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from rbscopf.assessment.verify import verify
    from rbscopf.case.case import Case
    from rbscopf.errors import InputError, SolverError
    from rbscopf.network.factors import ShiftFactors
    from rbscopf.readers.load import load
    from rbscopf.studies.compare import compare
    from rbscopf.studies.intervals import intervals
    from rbscopf.studies.result import Result, Schedule
    from rbscopf.studies.solve import solve

__all__ = [
    "Case",
    "InputError",
    "Result",
    "Schedule",
    "ShiftFactors",
    "SolverError",
    "compare",
    "intervals",
    "load",
    "solve",
    "verify",
]

# Resolved on first use, so that `rbscopf --help` does not wait for pandas and Pyomo.
_HOMES = {
    "Case": "case.case",
    "InputError": "errors",
    "Result": "studies.result",
    "Schedule": "studies.result",
    "ShiftFactors": "network.factors",
    "SolverError": "errors",
    "compare": "studies.compare",
    "intervals": "studies.intervals",
    "load": "readers.load",
    "solve": "studies.solve",
    "verify": "assessment.verify",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rbscopf' has no attribute {name!r}")
    return getattr(import_module(f"rbscopf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
