"""Recheck a saved result from the case and the files alone."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from rbscopf.assessment.audit import Audit
from rbscopf.assessment.audit_ac import AcAudit
from rbscopf.assessment.verify_links import Links, lone_storage
from rbscopf.assessment.verify_prices import Check
from rbscopf.formats.load import CaseSource
from rbscopf.results.saved import Saved
from rbscopf.results.saved_run import SavedInterval, SavedRun
from rbscopf.workers import Watcher, watcher


def checks_of_result(case: CaseSource, folder: Path, sample: int | None) -> Iterator[Check]:
    saved = Saved(folder)
    audit = (AcAudit if saved.in_ac else Audit)(case, saved, sample)
    yield from audit.checks()
    yield from lone_storage(audit)


def checks_of_run(case: CaseSource, folder: Path, sample: int | None) -> Iterator[Check]:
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
