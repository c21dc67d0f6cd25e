"""Recheck a saved result from the case and the files alone, with any risk of instability that it reports."""

import math
import os
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

import pandas as pd

from rbscopf.assessment.verify import checks_of_result, checks_of_run
from rbscopf.assessment.verify_prices import Check
from rbscopf.case.dynamic_options import RiskOptions
from rbscopf.case.settings import checked, whole
from rbscopf.formats.load import CaseSource
from rbscopf.results.saved import Saved
from rbscopf.results.saved_run import is_run


def verify(case: CaseSource, results: str | os.PathLike[str], sample: int | None = None) -> pd.DataFrame:
    """Check a results folder against its case, by a fresh power flow for every contingency.

    Returns a row per check: `check`, `ok` and `detail`. With `sample`, only that many
    contingencies are run, and totals are then checked from one side only. A run of intervals
    is checked in each interval, and for the limits between them.
    """
    sample, folder = None if sample is None else checked("--sample", whole(1), sample), Path(results)
    if is_run(results):
        checks = list(checks_of_run(case, folder, sample))
    else:
        checks = [*checks_of_result(case, folder, sample), *_instability(case, folder)]
    return pd.DataFrame(checks, columns=["check", "ok", "detail"])


def _instability(case: CaseSource, folder: Path) -> Iterator[Check]:
    """Every fault is simulated again, at the dispatch that was saved."""
    summary = Saved(folder).summary
    if not summary.get("stability_check") or summary["objective"] is None:
        return
    from rbscopf.dynamics.stability import stability  # other results do not wait for the simulator

    options = {field.name: summary["options"].get(field.name) for field in fields(RiskOptions)}
    found, saved = (
        stability(case, folder, **options, critical=0).summary["instability_risk"],
        summary["instability_risk"],
    )
    if found is None or saved is None:
        yield "instability", False, "the dispatch has no AC power flow, so its budget cannot be checked"
        return
    check = summary["stability_check"]
    within = not check["holds"] or found <= float(check["budget"]) * (1 + 1e-6)
    same = math.isclose(found, saved, rel_tol=1e-6, abs_tol=1e-12)
    yield "instability", same and within, f"{found:.6g} $/h simulated, {saved:.6g} saved, and {check['budget']} allowed"
