"""Wang's five models side by side (Table 2.2)."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from rbscopf.case.settings import MODE_KC, MODE_KR, flag
from rbscopf.errors import InputError
from rbscopf.formulation.problem import Problem
from rbscopf.readers.load import CaseSource, configure_interval
from rbscopf.solvers.clearing import Clearing, Outcome
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.monitor import Monitor
from rbscopf.studies.result import Result
from rbscopf.studies.solve import result_of

MODELS = {"RBOPF": math.inf} | {mode.upper(): kc for mode, kc in MODE_KC.items()}
FIGURES = ("objective", "cost", "risk", "status", "overload_mw", "risk_limit", "risk_price", "least_risk")


def compare(case: CaseSource, **settings: Any) -> pd.DataFrame:
    """Solve SCOPF, RBOPF, HSM, ESM and HEM, and return the table of compare.csv.

    The four risk-based models share one `kr` (0.5 unless given), `risk_limit` or `risk_price`.
    A model that cannot be solved is a row with that status.
    """
    return comparison(compare_models(case, settings))


def compare_models(case: CaseSource, given: dict[str, Any]) -> dict[str, Result]:
    for name in ("kc", "kc_by", "mode"):
        if given.get(name) is not None:
            raise InputError(f"compare sets K_C for each model itself. Leave out {flag(name)}.")
    loaded, settings = configure_interval(case, {**given, "mode": None})
    if settings.kr is settings.risk_limit is settings.risk_price is None:
        settings = replace(settings, kr=MODE_KR)
    base = Problem(loaded, settings)
    problems = {"SCOPF": base.scopf()} | {model: base.with_security(kc=kc, kc_by=None) for model, kc in MODELS.items()}
    results: dict[str, Result] = {}
    scopf = Outcome("", Goal(""))
    for model, problem in problems.items():
        monitor = Monitor(settings)
        clearing = Clearing([problem], monitor, start=scopf.priced, reference=scopf.reference)
        interrupted = results and monitor.reason_to_stop()
        outcome = Outcome("stopped", clearing.goal, reason=interrupted) if interrupted else clearing.solve()
        results[model], scopf = result_of(problem, outcome, monitor), outcome if model == "SCOPF" else scopf
    return results


def comparison(results: dict[str, Result]) -> pd.DataFrame:
    rows = []
    for model, result in results.items():
        kc, kr = result.summary["settings"]["kc"], result.summary["settings"]["kr"]
        if not isinstance(kr, float):
            known = result.risk_limit is not None and result.risk_reference
            kr = result.risk_limit / result.risk_reference if known else math.nan
        rows.append({"model": model, "kc": float(kc), "kr": kr} | {name: result.summary[name] for name in FIGURES})
    return pd.DataFrame(rows).astype({name: float for name in FIGURES if name != "status"})
