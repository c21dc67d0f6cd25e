"""Clear a series of intervals, in sequence or with look-ahead, beside plain SCED (Wang's Table 4.3)."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

from rbscopf.case.case import Case
from rbscopf.case.keywords import Keywords
from rbscopf.case.outputs import Columns
from rbscopf.case.series import Series
from rbscopf.case.settings import Settings, checked, one_of, whole
from rbscopf.formats.load import CaseSource, configure_series, interval_of
from rbscopf.formulation.problem import Problem, States, joined
from rbscopf.formulation.resources.base import Beyond
from rbscopf.formulation.resources.budgets import Budgets
from rbscopf.formulation.resources.storage import Storage
from rbscopf.formulation.system import System, build_system
from rbscopf.pricing.components import reference_weights
from rbscopf.results.answer import Answer, stamp
from rbscopf.results.ledger import Ledger, Row, interval_row, interval_tables
from rbscopf.results.messages import remarks
from rbscopf.results.pages import stacked
from rbscopf.results.saving import require_writable
from rbscopf.results.schedule import Schedule
from rbscopf.results.store import Journal, Record, digest, save_run
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.iterate import Iterate
from rbscopf.solvers.limits import is_plain, needs_reference, references, risk_limits
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.outcome import Outcome
from rbscopf.studies.stored_energy import assumed_value, overdrawn, require_reachable, value_note
from rbscopf.workers import Watcher, watcher

PAGE = 100  # intervals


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
    horizon = series.span(first, count)
    if out is not None:
        require_writable(out, settings)
    journal = Journal(out, lambda: digest(loaded, resolved, "intervals", horizon, look_ahead, sced))
    schedule = Run(loaded, resolved, series, horizon, journal).through(look_ahead, sced)
    save_run(schedule, out, journal)
    return schedule


@dataclass
class _Track:
    """One model's way through the day: the state that its resources carry, and the last solved master."""

    states: States = field(default_factory=dict)
    start: Iterate | None = None
    elapsed: int = 1  # intervals since that state

    def advance(self, outcome: Outcome, t: int) -> None:
        self.elapsed += 1
        if outcome.verdict == "solved" and outcome.dispatch:
            self.states = outcome.dispatch.carried(t)
            self.start, self.elapsed = outcome.priced, 1


class Run:
    """`energy_value` is the $/MWh that stored energy is assumed to be worth, where the run's end is out of sight."""

    def __init__(self, case: Case, settings: Settings, series: Series, horizon: range, journal: Journal) -> None:
        self.case, self.settings, self.series, self.horizon = case, settings, series, horizon
        self.tracks = {"sced": _Track(), "own": _Track()}
        self.problems: dict[int, Problem] = {}
        self.system: System | None = None
        self.energy_value: float | None = None
        self.ledger, self.journal = Ledger(series.times), journal
        self.unsaved: list[tuple[Row, dict[str, Columns]]] = []
        self.started, self.seen = time.perf_counter(), watcher.get() or Watcher()

    def through(self, look_ahead: int | str, with_sced: bool) -> Schedule:
        horizon = self.horizon
        first, reused = self._problem(horizon.start), self._resume()
        ahead = len(horizon) if isinstance(look_ahead, str) else look_ahead
        self._prepare(first, ahead)
        t, stopped = horizon.start + reused, False
        while t < horizon.stop and not stopped:
            self.seen.task = (f"interval {t - horizon.start + 1} of {len(horizon)}", (t - horizon.start) / len(horizon))
            window = range(t, min(horizon.stop, t + 1 + ahead))
            outcomes = self._clear(window, with_sced)
            # Where some interval has no solution, shorten the window until it is out of sight.
            while len(window) > 1 and outcomes[0].verdict not in ("solved", "stopped"):
                window = window[: len(window) // 2]
                outcomes = self._clear(window, with_sced)
            stopped = outcomes[0].verdict == "stopped"
            if self.unsaved and (self.journal.due or stopped or len(self.unsaved) >= PAGE):
                self.journal.write(self._turn_page())
            for offset in range(len(window) if look_ahead == "all" and outcomes[0].dispatch else 1):
                self._record(t, offset, *outcomes)
                t += 1
        self._turn_page()
        return self._schedule(first, {"look_ahead": look_ahead, "reused": reused})

    def _prepare(self, first: Problem, ahead: int) -> None:
        """Fail early, and value the stores' energy if a window may end before the run does."""
        reference_weights(first)
        require_reachable(first, len(self.horizon))
        if not len(first.resource(Storage).stores) or ahead + 1 >= len(self.horizon):
            self.energy_value = None
        elif self.energy_value is None:
            self.energy_value = assumed_value(self._new_problem, self.horizon)

    def _resume(self) -> int:
        """Take up an earlier run's intervals, and return their number."""
        for page in self.journal.earlier():
            self.ledger.add(page)
            self.tracks = {name: _Track(states, None, elapsed) for name, (states, elapsed) in page["tracks"].items()}
        return len(self.ledger.rows)

    def _turn_page(self) -> Record:
        page = {
            "rows": [row for row, _ in self.unsaved],
            "tables": stacked((row["time"], tables) for row, tables in self.unsaved),
            "tracks": {name: (track.states, track.elapsed) for name, track in self.tracks.items()},
        }
        self.ledger.add(page)
        self.unsaved = []
        return page

    def _new_problem(self, t: int) -> Problem:
        case, settings = interval_of(self.series, self.settings, t)
        self.system = build_system(case, settings, like=self.system)
        return Problem(case, settings, self.system)

    def _problem(self, t: int) -> Problem:
        if t not in self.problems:
            self.problems[t] = self._new_problem(t)
        return self.problems[t]

    def _clearing(self, model: str, window: range, problems: Sequence[Problem]) -> Clearing:
        track, monitor = self.tracks[model], Monitor(self.settings, self.started)
        monitor.may_stop = window.start > self.horizon.start or len(problems) > 1
        hours = problems[0].settings.interval_hours
        before, after = window.start - self.horizon.start, self.horizon.stop - window.stop
        # A window that was shortened must not be made to refill the stores.
        value = 0.0 if after and self.energy_value is None else self.energy_value
        beyond = Beyond(before * hours, after * hours, value)
        return Clearing(joined(problems, track.states, track.elapsed, beyond), monitor, start=track.start)

    def _clear(self, window: range, with_sced: bool) -> tuple[Outcome, Outcome | None, Sequence[Problem]]:
        """The window's outcome, SCED's, and the problems as they were stated."""
        problems, sced, clock = [], None, Monitor(self.settings, self.started)
        for t in window:
            problems.append(self._problem(t))
            if len(problems) > 1 and (reason := clock.reason_to_stop()):
                return Outcome("stopped", Goal("dispatch"), reason=reason), None, problems
        settings = problems[0].settings
        if with_sced or needs_reference(settings):
            clearing = self._clearing("sced", window, [problem.scopf() for problem in problems])
            sced = clearing.cleared(lambda: clearing.within(()))
            if is_plain(problems[0]):
                return sced, sced, clearing.problems
            if sced.verdict == "stopped" or (isinstance(settings.kr, float) and sced.verdict != "solved"):
                verdict = "reference" if sced.verdict == "limits" else sced.verdict
                return replace(sced, verdict=verdict), sced, clearing.problems
        own = self._clearing("own", window, problems)
        if sced and sced.dispatch:
            own.like = sced.dispatch.masters
        return (
            own.cleared(lambda: own.nearest(*risk_limits(problems, references(sced, len(window))))),
            sced,
            own.problems,
        )

    def _record(self, t: int, offset: int, outcome: Outcome, sced: Outcome | None, stated: Sequence[Problem]) -> None:
        problem = self.problems.pop(t)
        answer, plain = Answer(outcome.conclusion(stated[offset], offset)), None
        if sced:
            plain = answer if sced is outcome else Answer(sced.conclusion(problem.scopf(), offset))
            self.tracks["sced"].advance(sced, offset)
        self.tracks["own"].advance(outcome, offset)
        self.unsaved.append((interval_row(t, answer, plain), interval_tables(answer)))

    def _schedule(self, first: Problem, about: dict[str, Any]) -> Schedule:
        table, notes = self.ledger.table(), remarks(first)
        totals = self.ledger.totals(table, len(self.horizon), first.settings.interval_hours)
        warnings = self.ledger.warnings() + overdrawn(first, self.tracks["own"].states.get(Budgets.name))
        if self.energy_value is not None:
            notes = value_note(first, self.energy_value) + notes
        summary = {"case": self.case.name, **totals, **about, "energy_value": self.energy_value}
        summary |= {"messages": warnings + notes, "warnings": len(warnings)}
        return Schedule(summary | stamp(self.settings), {"intervals": table}, case=self.case, pages=self.ledger.pages)
