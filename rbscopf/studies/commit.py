"""Decide which units are on, window by window, and price the schedule."""

import math
import os
import time
from collections import deque
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.keywords import CommitKeywords, TableSource
from rbscopf.case.options import CommitOptions, recorded, take
from rbscopf.case.settings import Settings, checked, one_of, whole
from rbscopf.errors import InputError, listing
from rbscopf.formats.load import CaseSource, configure
from rbscopf.formulation.horizon import with_storage
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.budgets import Budgets
from rbscopf.pricing.components import reference_weights
from rbscopf.results.answer import stamp
from rbscopf.results.ledger import Ledger
from rbscopf.results.messages import remarks
from rbscopf.results.saving import require_writable, spare
from rbscopf.results.schedule import REAL_TIME, UPLIFT, Schedule
from rbscopf.results.store import Journal, Record, digest, save_run
from rbscopf.results.tables import with_names
from rbscopf.solvers.committing import Start
from rbscopf.solvers.limits import needs_reference
from rbscopf.studies.commit_window import Plan, Task, commit_window, unpacked
from rbscopf.studies.real_time import RealTime
from rbscopf.studies.stored_energy import overdrawn, require_reachable
from rbscopf.workers import Watcher, run_tasks, watcher


def commit(
    case: CaseSource,
    *,
    real_time: TableSource | None = None,
    look_ahead: int | str = 0,
    out: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    **settings: Unpack[CommitKeywords],
) -> Schedule:
    """Choose the units that are on in each interval of a case's series, or in the case alone if it has none.

    The schedule is within `gap` of the cheapest that meets the flow limits and each interval's risk limit.
    With `kr`, the reference is the risk of a plain N-1 commitment. `window` and `step` make a rolling run.
    `real_time` is a second series, on which the schedule is dispatched as by `intervals` with this `look_ahead`.
    With `out`, the result is saved there, and a run that was killed or stopped goes on from its last whole window.
    """
    given: dict[str, Any] = dict(settings)
    options = take(CommitOptions, given)
    look_ahead = checked("--look-ahead", one_of("all", other=whole(0)), look_ahead)
    if look_ahead and real_time is None:
        raise InputError("--look-ahead is that of the real-time dispatch. Give --real-time too, or use --window.")
    plan = plan_of(*configure(case, given), options)
    second = None if real_time is None else RealTime(plan, real_time, look_ahead)
    if out is not None:
        require_writable(out, given)
        for source in (given.get("commitment"), real_time):
            spare(out, source, [own.name for own in Schedule._outputs()])
    journal = Journal(out, lambda: digest(plan.case, plan.settings, "commit", options))
    schedule = Rolling(plan, journal).through(plan.settings.jobs, scheduler)
    if second and schedule.summary["cleared"] == len(plan.span):
        later = Journal(None if out is None else Path(out) / REAL_TIME, lambda: second.digest(schedule))
        schedule = second.after(schedule, later)
        save_run(schedule, out, journal, later)
    else:
        save_run(schedule, out, journal)
    return schedule


def plan_of(case: Case, settings: Settings, options: CommitOptions, **others: Any) -> Plan:
    if settings.kr == "min":
        raise InputError("a commitment has no --kr min. Give a number, or a high --risk-price.")
    if options.step and options.step > (options.window or math.inf):
        raise InputError(f"--step {options.step} is longer than --window {options.window}. Shorten it.")
    return Plan(case, with_storage(settings), options, **others)


class Rolling:
    """The windows of a stretch follow one another. Stretches are independent, so they may run side by side."""

    def __init__(self, plan: Plan, journal: Journal) -> None:
        self.plan, self.journal, self.span, options = plan, journal, plan.span, plan.options
        self.length = options.window or options.step or len(self.span)
        self.step, self.stretch = options.step or self.length, options.stretch or len(self.span)
        self.ledger, self.started = Ledger(plan.horizon.times), time.perf_counter()
        self.windows: dict[int, Record] = {}  # what each left, but for its tables
        self.uplift: dict[int, dict[str, Any]] = {}  # summed by stretch, so that the order of work cannot show
        case, settings = plan.horizon.interval(self.span.start)
        self.first = Problem(case, settings, plan.horizon.system(case, settings))
        reference_weights(self.first)
        require_reachable(self.first, min(self.stretch, len(self.span)))
        self.next = {t: (t, self._initial(t)) for t in self.span[:: self.stretch]}
        self.ready: deque[int] = deque()

    def _initial(self, t: int) -> dict[str, Start]:
        """A later stretch takes the earlier ones to have used their share of each energy limit."""
        used = self.first.resource(Budgets).limit * (t - self.span.start) / len(self.span)
        start = Start.of(self.plan.horizon.status, {Budgets.name: used})
        return {"own": start, "sced": start}

    def _end(self, stretch: int) -> int:
        return min(stretch + self.stretch, self.span.stop)

    def __iter__(self) -> "Rolling":
        return self

    def __next__(self) -> tuple[int, tuple[Task]]:
        """A window whose start is known. There may be more once a running one has ended."""
        if not self.ready:
            raise StopIteration
        stretch, limit = self.ready.popleft(), self.plan.settings.time_limit
        (t, starts), end = self.next[stretch], self._end(stretch)
        span = range(t, min(t + self.length, end))
        seconds = None if limit is None else max(0.0, limit - (time.perf_counter() - self.started))
        return stretch, (Task(span, min(self.step, len(span)), starts, seconds),)

    def through(self, jobs: int | None, scheduler: str | None = None) -> Schedule:
        for page in self.journal.earlier():
            self._take(page)
        reused, seen = len(self.ledger.rows), watcher.get() or Watcher()
        self.ready.extend(stretch for stretch, (t, _) in self.next.items() if t < self._end(stretch))
        outer = seen.task
        self._show(seen, outer)
        for stretch, page in run_tasks(commit_window, self.plan, self, min(jobs or 1, len(self.next)), scheduler):
            self._take(page)
            if page["reason"]:
                self.ready.clear()
            elif page["starts"]:
                self.journal.write(page)
                if self.next[stretch][0] < self._end(stretch):
                    self.ready.append(stretch)
            self._show(seen, outer)
        seen.task = outer
        return self._schedule(reused)

    def _show(self, seen: Watcher, outer: tuple[str, float] | None) -> None:
        if self.step < len(self.span) and outer is None:
            done = len(self.ledger.rows)
            seen.task = (f"{done:,} of {len(self.span):,} intervals", done / len(self.span))

    def _take(self, page: Record) -> None:
        t = page["first"]
        stretch = t - (t - self.span.start) % self.stretch
        self.ledger.add(page)
        self.windows[t] = {name: page.get(name) for name in ("reason", "bound", "gap", "stuck", "seconds")}
        self.windows[t]["scheduled"] = page["starts"] is not None
        if page["starts"]:
            self.next[stretch] = t + len(page["rows"]), unpacked(page["starts"])
            before = self.uplift.get(stretch, {})
            self.uplift[stretch] = {name: before.get(name, 0) + own for name, own in page["uplift"].items()}

    def _uplift_table(self) -> pd.DataFrame:
        parts, case = [self.uplift[stretch] for stretch in sorted(self.uplift)], self.plan.horizon.case
        shared = [name for name in parts[0] if all(name in part for part in parts)]
        columns = {name: np.sum([part[name] for part in parts], axis=0) for name in shared}
        columns |= {"generator": self.plan.horizon.timing.ids, "profit": columns["revenue"] - columns["cost"]}
        columns = {name: columns[name] for name in dict.fromkeys([*UPLIFT.names, *columns])}
        return pd.DataFrame(with_names(columns, case, "generators", np.arange(len(columns["generator"]))))

    def _schedule(self, reused: int) -> Schedule:
        plan, ledger, windows = self.plan, self.ledger, list(self.windows.values())
        if not ledger.rows:
            said = "The run stopped early, because it was interrupted. It had found no secure schedule yet."
            ledger.rows.append(
                {"time": self.span.start, "status": "stopped", "out_of_reach": False, "warnings": [said]}
            )
        tables, hours = {"intervals": (table := ledger.table())}, plan.horizon.hours
        summary = {"case": plan.case.name, **ledger.totals(table, len(self.span), hours)}
        gaps = [own["gap"] for own in windows if own["gap"] is not None]
        alone = len(windows) == 1 and summary["cleared"] == len(self.span)
        summary |= {"lower_bound": windows[0]["bound"] if alone else None, "gap": max(gaps, default=None)}
        summary |= {"switching_cost": table["switching_cost"].sum(min_count=1) * hours, "make_whole": None}
        if self.uplift:
            tables[UPLIFT.name] = uplift = self._uplift_table()
            summary |= {name: uplift[name].sum() for name in uplift if name.endswith(("make_whole", "opportunity"))}
        warnings = ledger.warnings()
        if stop := self._stop(summary):
            summary["status"], warnings = "stopped", [stop, *warnings]
        warnings += overdrawn(self.first, self.next[max(self.next)][1]["own"].states.get(Budgets.name))
        summary |= {"windows": len(windows), "reused": reused, "options": recorded(plan.options)}
        summary |= {"messages": warnings + self._notes(summary), "warnings": len(warnings)} | stamp(plan.settings)
        seconds = pd.DataFrame([own["seconds"] or {} for own in windows]).sum().to_dict()
        return Schedule(summary, tables, seconds, plan.horizon.case, ledger.pages)

    def _stop(self, summary: dict[str, Any]) -> str:
        """Why a run that has some schedule did not finish, if it did not."""
        reasons = [own["reason"] for own in self.windows.values() if own["reason"] and own["scheduled"]]
        unfinished = summary["cleared"] < len(self.span)
        if not reasons and not (unfinished and summary["status"] in ("optimal", "relaxed")):
            return ""
        said = f"The run stopped early, because {reasons[0] if reasons else 'it was interrupted'}."
        if unfinished:
            return f"{said} It has a secure schedule for {summary['cleared']:,} of {len(self.span):,} intervals."
        if summary["gap"] is None:
            return f"{said} This is its best secure schedule, with no bound on the optimum yet."
        lower = f"may be {summary['gap']:.3%} lower at the optimum"
        return f"{said} This is its best secure schedule, whose objective {lower}."

    def _notes(self, summary: dict[str, Any]) -> list[str]:
        said = []
        if needs_reference(self.first.settings) and self.plan.references is None and summary["cleared"]:
            said.append(
                "Each interval's reference risk is its risk under a plain N-1 commitment, made at K_C = 1 and to the "
                "same gap. Other schedules within that gap have other risks; --risk-limit gives a fixed limit."
            )
        if len(self.windows) > 1 and summary["gap"] is not None:
            said.append(
                f"The gap is the largest of the {len(self.windows):,} windows'. No bound holds for the whole run."
            )
        if stuck := list(dict.fromkeys(id for own in self.windows.values() for id in own["stuck"] or ())):
            said.append(f"Generator {listing(stuck)} cannot switch: a startup_mw or shutdown_mw is below pmin.")
        return said + remarks(self.first)
