"""Recheck a saved result from the case and the files alone."""

import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from rbscopf.assessment.audit import Audit
from rbscopf.assessment.audit_ac import AcAudit
from rbscopf.assessment.verify_links import Links, lone_storage
from rbscopf.assessment.verify_prices import Check
from rbscopf.case.settings import checked, whole
from rbscopf.formats.load import CaseSource
from rbscopf.results.saved import Saved
from rbscopf.results.saved_run import SavedInterval, SavedRun, is_run
from rbscopf.workers import Watcher, watcher


def verify(case: CaseSource, results: str | os.PathLike[str], sample: int | None = None) -> pd.DataFrame:
    """Check a results folder against its case, by a fresh power flow for every contingency.

    Returns a row per check: `check`, `ok` and `detail`. With `sample`, only that many
    contingencies are run, and totals are then checked from one side only. A run of intervals
    is checked in each interval, and for the limits between them.
    """
    sample = None if sample is None else checked("--sample", whole(1), sample)
    checks = _of_run(case, Path(results), sample) if is_run(results) else _of_result(case, Path(results), sample)
    return pd.DataFrame(checks, columns=["check", "ok", "detail"])


def _of_result(case: CaseSource, folder: Path, sample: int | None) -> Iterator[Check]:
    saved = Saved(folder)
    audit = (AcAudit if saved.in_ac else Audit)(case, saved, sample)
    yield from audit.checks()
    yield from lone_storage(audit)


def _of_run(case: CaseSource, folder: Path, sample: int | None) -> Iterator[Check]:
    """A check passes if it does in every interval, and else names the first that fails."""
    run, seen = SavedRun(folder, case), watcher.get() or Watcher()
    links, count = Links(run), len(run.rows)
    failures: dict[str, list[str]] = defaultdict(list)
    following: Audit | None = Audit(case, SavedInterval(run, 0), sample)
    for i in range(count):
        assert following
        seen.task = (f"interval {i + 1:,} of {count:,}", i / count)
        audit, following = following, Audit(case, SavedInterval(run, i + 1), sample) if i + 1 < count else None
        between = list(links.checks(i, audit, following))
        for name, ok, detail in (*audit.checks(), *between):
            failures[name] += [] if ok else [f"at {run.times[i]}, {detail}"]
    for name, found in failures.items():
        more = f"; it fails in {len(found):,} intervals" if len(found) > 1 else ""
        yield (
            name,
            not found,
            found[0] + more if found else f"holds in {count:,} of {run.summary['intervals']:,} intervals",
        )
    yield from links.totals()
