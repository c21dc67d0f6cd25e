"""Clear a series of intervals, in sequence or with look-ahead, beside plain SCED (Wang's Table 4.3)."""

import math
import os
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.keywords import Keywords
from rbscopf.case.outputs import Columns
from rbscopf.case.series import Series
from rbscopf.case.settings import Settings, checked, one_of, whole
from rbscopf.errors import InputError, listing
from rbscopf.formats.load import CaseSource, configure_series, interval_of
from rbscopf.formulation.problem import Problem, States
from rbscopf.formulation.system import System, build_system
from rbscopf.pricing.components import reference_weights
from rbscopf.pricing.settlement import money_names
from rbscopf.results.answer import Answer, stamp
from rbscopf.results.messages import one_of_each_kind, remarks, verdicts
from rbscopf.results.result import WORST_FIRST, Schedule
from rbscopf.results.saving import require_writable
from rbscopf.results.store import Journal, digest, save_run
from rbscopf.solvers.clearing import Clearing, Limits
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.iterate import Iterate
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.outcome import Outcome
from rbscopf.solvers.solution import risk_penalty
from rbscopf.workers import Watcher, watcher


def intervals(
    case: CaseSource,
    *,
    count: int | None = None,
    look_ahead: int | str = 0,
    sced: bool = True,
    out: str | os.PathLike[str] | None = None,
    **settings: Unpack[Keywords],
) -> Schedule:
    """Clear `count` intervals of a case's series (all by default), from the time `at` (the first by default).

    Each is cleared jointly with the next `look_ahead` intervals; "all" clears them in one problem.
    With `sced`, plain SCED is cleared beside them; its risk in each interval is the reference for `kr`.
    With `out`, the result is saved there, and a run that was killed or stopped goes on from where it was.
    """
    count = None if count is None else checked("--count", whole(1), count)
    look_ahead = checked("--look-ahead", one_of("all", other=whole(0)), look_ahead)
    loaded, resolved, series, first = configure_series(case, settings)
    if count and first + count > len(series.times):
        raise InputError(f"--count is {count}, but the series has {len(series.times) - first} intervals from there.")
    horizon = range(first, first + count if count else len(series.times))
    if out is not None:
        require_writable(out, settings)
    journal = Journal(out, lambda: digest(loaded, resolved, "intervals", horizon, look_ahead, sced))
    schedule = _Run(loaded, resolved, series, sced, journal).through(horizon, look_ahead)
    save_run(schedule, out, journal)
    return schedule


@dataclass
class _Track:
    """One model's way through the day: the state that its resources carry, and the last solved master."""

    states: States = field(default_factory=dict)
    start: Iterate | None = None
    elapsed: int = 1  # intervals since that state

    def ramped(self, problems: Sequence[Problem]) -> list[Problem]:
        return [problems[0].following(self.states, self.elapsed), *problems[1:]]

    def advance(self, outcome: Outcome, t: int) -> None:
        self.elapsed += 1
        if outcome.verdict == "solved" and outcome.dispatch:
            self.states = outcome.dispatch.masters[t].problem.carry(outcome.dispatch.controls(t))
            self.start, self.elapsed = outcome.priced, 1


class _Run:
    def __init__(self, case: Case, settings: Settings, series: Series, with_sced: bool, journal: Journal) -> None:
        self.case, self.settings, self.series, self.with_sced = case, settings, series, with_sced
        self.tracks = {"sced": _Track(), "own": _Track()}
        self.problems: dict[int, Problem] = {}
        self.system: System | None = None
        self.rows: list[dict[str, Any]] = []
        self.tables: list[dict[str, Columns]] = []  # by interval, as `rows` is
        self.journal, self.saved = journal, 0
        self.started, self.seen = time.perf_counter(), watcher.get() or Watcher()

    def through(self, horizon: range, look_ahead: int | str) -> Schedule:
        first, reused = self._problem(horizon.start), self._resume()
        t = horizon.start + reused
        reference_weights(first)
        while t < horizon.stop and not (self.rows and self.rows[-1]["status"] == "stopped"):
            self.seen.task = (f"interval {t - horizon.start + 1} of {len(horizon)}", (t - horizon.start) / len(horizon))
            ahead = len(horizon) if isinstance(look_ahead, str) else look_ahead
            window = range(t, min(horizon.stop, t + 1 + ahead))
            outcomes = self._clear(window)
            # Where some interval has no solution, shorten the window until it is out of sight.
            while len(window) > 1 and outcomes[0].verdict not in ("solved", "stopped"):
                window = window[: len(window) // 2]
                outcomes = self._clear(window)
            stopped = outcomes[0].verdict == "stopped"
            if self.journal.due or stopped:
                self._save()
            for offset in range(len(window) if look_ahead == "all" and outcomes[0].dispatch else 1):
                self._record(t, offset, *outcomes)
                t += 1
        return self._schedule(first, horizon, {"look_ahead": look_ahead, "reused": reused})

    def _resume(self) -> int:
        """Take up an earlier run's intervals, and return their number."""
        for page in self.journal.earlier():
            self.rows += page["rows"]
            self.tables += page["tables"]
            self.tracks = {name: _Track(states, None, elapsed) for name, (states, elapsed) in page["tracks"].items()}
        self.saved = len(self.rows)
        return self.saved

    def _save(self) -> None:
        tracks = {name: (track.states, track.elapsed) for name, track in self.tracks.items()}
        if len(self.rows) > self.saved:
            self.journal.write({"rows": self.rows[self.saved :], "tables": self.tables[self.saved :], "tracks": tracks})
            self.saved = len(self.rows)

    def _problem(self, t: int) -> Problem:
        if t not in self.problems:
            case, settings = interval_of(self.series, self.settings, t)
            self.system = build_system(case, settings, like=self.system)
            self.problems[t] = Problem(case, settings, self.system)
        return self.problems[t]

    def _clearing(self, model: str, problems: Sequence[Problem], like: Iterate | None = None) -> Clearing:
        track, monitor = self.tracks[model], Monitor(self.settings, self.started)
        monitor.may_stop = bool(self.rows) or len(problems) > 1
        clearing = Clearing(track.ramped(problems), monitor, start=track.start)
        if like:
            clearing.like = like.masters
        return clearing

    def _clear(self, window: range) -> tuple[Outcome, Outcome | None, Sequence[Problem]]:
        """The window's outcome, SCED's, and the problems as they were stated."""
        problems, sced, clock = [], None, Monitor(self.settings, self.started)
        for t in window:
            problems.append(self._problem(t))
            if len(problems) > 1 and (reason := clock.reason_to_stop()):
                return Outcome("stopped", Goal("dispatch"), reason=reason), None, problems
        settings = problems[0].settings
        plain = problems[0].at_unit_kc and settings.kr is settings.risk_limit is settings.risk_price is None
        automatic = settings.risk_penalty == "auto" and settings.risk_limit is not None
        if self.with_sced or automatic or isinstance(settings.kr, float):
            clearing = self._clearing("sced", [problem.scopf() for problem in problems])
            sced = clearing.cleared(lambda: clearing.within(()))
            if plain:
                return sced, sced, clearing.problems
            if sced.verdict == "stopped" or (isinstance(settings.kr, float) and sced.verdict != "solved"):
                verdict = "reference" if sced.verdict == "limits" else sced.verdict
                return replace(sced, verdict=verdict), sced, clearing.problems
        own = self._clearing("own", problems, sced.dispatch if sced else None)
        return own.cleared(lambda: own.nearest(*_limits(problems, sced))), sced, own.problems

    def _record(self, t: int, offset: int, outcome: Outcome, sced: Outcome | None, stated: Sequence[Problem]) -> None:
        problem = self.problems.pop(t)
        answer = Answer(outcome.conclusion(stated[offset], offset))
        row = answer.figures | (answer.settlement or {})
        row["out_of_reach"] = bool(
            row["objective"] is not None and not row["feasible"] and offset in outcome.least_risk
        )
        if problem.settings.kr == "min":
            row |= {"risk_limit": row["risk"], "out_of_reach": False}
        if sced:
            plain = answer if sced is outcome else Answer(sced.conclusion(problem.scopf(), offset))
            figures = plain.figures
            row |= {f"sced_{name}": figures[name] for name in ("objective", "cost", "risk", "lmp")}
            self.tracks["sced"].advance(sced, offset)
        self.tracks["own"].advance(outcome, offset)
        warnings = verdicts(answer)
        self.rows.append({"time": t, **row, "message": " ".join(warnings), "warnings": warnings})
        self.tables.append(answer.tables)

    def _schedule(self, first: Problem, horizon: range, about: dict[str, Any]) -> Schedule:
        tables, by_name = {}, defaultdict(list)
        for row, own in zip(self.rows, self.tables, strict=True):
            for name, columns in own.items():
                if size := len(next(iter(columns.values()))):
                    by_name[name].append({"time": np.full(size, row["time"]), **columns})
            row["time"] = self.series.times[row["time"]]
        for name, parts in by_name.items():
            shared = [column for column in parts[0] if all(column in part for part in parts)]
            columns = {column: np.concatenate([part[column] for part in parts]) for column in shared}
            tables[name] = pd.DataFrame(columns | {"time": self.series.times[columns["time"]]})
        rows, hours = pd.DataFrame(self.rows), first.settings.interval_hours
        money = [name for name in money_names() if name in rows]
        table = rows.reindex(columns=Schedule._output("intervals").names)
        tables["intervals"] = table = table.astype(
            dict.fromkeys(table.columns.drop(["time", "status", "out_of_reach", "message"]), float)
        )
        statuses, missed = set(table["status"]), table["time"][table["out_of_reach"]]
        statuses |= {"relaxed"} if len(missed) else set()
        status = next(word for word in WORST_FIRST if word in statuses)
        summary = {"case": self.case.name, "status": status, "intervals": len(horizon), "interval_hours": hours}
        summary |= {"cleared": int(table["status"].isin(["optimal", "relaxed"]).sum()), "out_of_reach": len(missed)}
        summary |= {
            name: table[name].sum(min_count=1) * hours
            for name in ("objective", "cost", "sced_objective", "sced_cost", "tonnes")
        }
        summary |= {name: table[name].mean() for name in ("risk", "sced_risk")}
        summary |= {"settlement": {name: table[name].sum() * hours for name in money}, **about}
        warnings = _messages(self.rows)
        summary |= {"messages": warnings + remarks(first), "warnings": len(warnings)}
        return Schedule(summary | stamp(self.settings), tables, case=self.case)


def _messages(rows: list[dict[str, Any]]) -> list[str]:
    """The first interval of each kind of trouble, the worst kind first."""
    ranked = sorted(rows, key=lambda row: WORST_FIRST.index(row["status"]))
    said = one_of_each_kind(((row["time"], row["warnings"]) for row in ranked), "intervals.csv")
    if missed := [row["time"] for row in rows if row["out_of_reach"]]:
        said.append(f"The risk limit is out of reach at {listing(missed, 5)}, cleared at the least risk.")
    return said


def _limits(problems: Sequence[Problem], sced: Outcome | None) -> tuple[Limits, Limits]:
    """Each interval's risk limit and risk penalty. K_R "min" is a hard limit of zero, which gives the least risk."""
    limits, penalties = [], []
    for t, problem in enumerate(problems):
        kr, limit = problem.settings.kr, problem.settings.risk_limit
        reference = sced.dispatch.reference(t) if sced and sced.verdict == "solved" and sced.dispatch else None
        if isinstance(kr, float) and reference:
            limit = kr * reference.risk
        limits.append(0.0 if kr == "min" else math.inf if limit is None else limit)
        penalties.append(math.inf if kr == "min" else risk_penalty(problem.settings, reference))
    return (tuple(limits), tuple(penalties)) if min(limits) < math.inf else ((), ())
