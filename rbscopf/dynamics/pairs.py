"""A fault on one line while another is out: screen the ordered pairs, and simulate those that are kept (Mitra 11)."""

import math
import os
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.dynamic_options import DynamicPairOptions
from rbscopf.dynamics.integrator import FAILED, STABLE, UNSTABLE
from rbscopf.dynamics.pair_screen import Faulted, estimates, flow_factors, singles
from rbscopf.dynamics.results import DYNAMIC_PAIRS, DynamicPairs
from rbscopf.dynamics.run import STATUSES, Run
from rbscopf.dynamics.setup import UNSOLVED, Setup
from rbscopf.dynamics.stability import side_by_side
from rbscopf.dynamics.start import Start
from rbscopf.errors import InputError, listing
from rbscopf.formats.load import CaseSource
from rbscopf.results.dispatch import dispatch_of, options_for
from rbscopf.results.saved import Source
from rbscopf.results.saving import spare_results
from rbscopf.results.store import Journal, digest, save_run
from rbscopf.workers import Watcher, jobs_for, run_tasks, watcher

NO_FLOW, NOT_SIMULATED, ISLANDED = range(3, 6)
WORDS = (*STATUSES, "unsolved", "not simulated", "islanded")
WORST_FIRST = (UNSTABLE, FAILED, NO_FLOW, STABLE, NOT_SIMULATED, ISLANDED)
OTHER_ORDER = 0.5  # the weight of the estimate for the same two lines the other way round, which leave the same network
FIGURES = "contingencies unstable_alone pairs islanded screened simulated unstable unsolved failed missed"
Rows = dict[str, Any]  # for one first outage, arrays over the second


def dynamic_pairs(
    case: CaseSource,
    dispatch: Source | None,
    given: dict[str, Any],
    out: str | os.PathLike[str] | None,
    scheduler: str | None,
) -> DynamicPairs:
    options = options_for(DynamicPairOptions, dispatch, given)
    setup = Setup(dispatch_of(case, dispatch, given, options.slack, in_time=True), options)
    problem = setup.problem
    if out is not None:
        spare_results(out, setup.dispatch.source)
    inputs = asdict(options), setup.dispatch.values.tobytes(), setup.intact and setup.intact.x.round(8).tobytes()
    journal = Journal(out, lambda: digest(problem.case, problem.settings, *inputs))
    if setup.intact is None:
        summary = setup.summary({"status": "unsolved", **dict.fromkeys(FIGURES.split())}, [UNSOLVED], [])
        study = DynamicPairs(summary, {}, case=problem.case)
    else:
        study = _Pairs(setup, options, journal, scheduler).study()
    save_run(study, out, journal)
    return study


def _blank(count: int) -> Rows:
    rows = {name: np.full(count, np.nan) for name in ("peak_angle", "seconds", "energy", "impedance_change")}
    return rows | {"status": np.full(count, NOT_SIMULATED), "units_lost": np.full(count, "", object)}


def _enter(rows: Rows, at: int, start: Start, found: Run) -> None:
    rows["status"][at] = found.status
    if found.status != FAILED:
        rows["peak_angle"][at] = found.peak_angle
    if found.status == UNSTABLE:
        rows["seconds"][at] = found.seconds
        rows["units_lost"][at] = ", ".join(map(str, start.grid.unit_ids[start.units[found.lost(start.plant)[0]]]))


def _classes(rows: Rows, near: Array, high: tuple[float, float]) -> Array:
    count = (rows["energy"] > high[0]).astype(int) + (rows["impedance_change"] > high[1])
    known = np.where(np.isnan(rows["energy"]), "", np.array(["NCR", "PCR", "CR"])[count])
    return np.where(near, known, "LCR")


def after_first(
    setup: Setup, first: int, lines: Array, near: Array, wanted: Array, high: tuple[float, float] | None
) -> Rows:
    """Measure the second lines that are `near`, and simulate the `wanted`, and with `high` also the CR and PCR ones."""
    rows, start = _blank(len(lines)), setup.started(setup.without(np.array([first]), setup.intact))
    if start is None:
        return rows | {"status": np.full(len(lines), NO_FLOW)}
    faulted = Faulted(start, setup.seconds(setup.options.clear))
    for at in np.flatnonzero(near).tolist():
        rows["energy"][at], rows["impedance_change"][at] = faulted.measures(int(lines[at]))
    if high:
        wanted = wanted | np.isin(_classes(rows, near, high), ("CR", "PCR"))
    for at in np.flatnonzero(wanted).tolist():
        _enter(rows, at, start, faulted.worst(int(lines[at])))
    return rows


class _Pairs:
    """Its square arrays are by [first, second], over the `lines` that are stable when lost alone."""

    def __init__(self, setup: Setup, options: DynamicPairOptions, journal: Journal, scheduler: str | None) -> None:
        self.setup, self.options, self._journal, self._scheduler = setup, options, journal, scheduler
        listed, self._start = setup.problem.system.outages.contingencies, setup.start
        single = np.flatnonzero((np.diff(listed.branches.indptr) == 1) & (np.diff(listed.units.indptr) == 0))
        single = single[~setup.grid.is_bridge[listed.branches[single].indices]]
        if len(single) < 2:
            raise InputError(
                f"{setup.problem.case.name}: pairs need two contingencies that each lose one line and split nothing. "
                "Add some to --contingencies, or leave that out."
            )
        self.names, every = listed.names[single], listed.branches[single].indices.astype(int)
        self._left_out, pages = np.setdiff1d(listed.names, self.names), list(journal.earlier())
        self.alone = pages[0] if pages else self._singles(every)
        self.done: dict[int, Rows] = {int(first): rows for page in pages[1:] for first, rows in page.items()}
        self._resumed = len(self.done)
        self.kept = np.flatnonzero(self.alone["status"] == STABLE)
        self.lines, marks = every[self.kept], setup.grid.loop_marks[every[self.kept]]
        self.whole = marks[:, None] != marks  # two lines split the network if they lie on the very same loops
        self.factor = flow_factors(setup, self.lines, self.alone["flows"][np.ix_(self.kept, self.kept)])
        self.estimate = estimates(setup, self.lines, self.alone["envelope"][self.kept])
        self.near = ~(self.factor <= options.min_factor)
        self.high = tuple(
            float(np.median(self.alone[name])) if given is None else given
            for name, given in (("energy", options.high_energy), ("impedance_change", options.high_impedance))
        )
        self.chosen = self._chosen() & self.whole

    def _singles(self, lines: Array) -> Rows:
        found, rows = (
            side_by_side(singles, self.setup, lines.tolist(), 7, "single outages", self._scheduler, lines),
            _blank(len(lines)),
        )
        for at, own in enumerate(found):
            _enter(rows, at, self._start, own.worst)
            rows["energy"][at], rows["impedance_change"][at] = own.measures
        rows |= {name: np.array([getattr(own, name) for own in found]) for name in ("envelope", "weak", "flows")}
        self._journal.write(rows)
        return rows

    def _chosen(self) -> Array:
        """Mitra's screen decides only once each pair has its class."""
        if self.options.screen == "extended":
            return self.near | self.alone["weak"][self.kept]
        chosen = np.zeros(self.whole.shape, bool)
        if self.options.screen == "estimate":
            score = self.estimate + OTHER_ORDER * self.estimate.T
            order = np.lexsort([-own.ravel() for own in (score.round(6), 1 * self.near, 1 * self.whole)])
            chosen.flat[order[: math.floor(self.options.keep * self.whole.sum())]] = True
        return chosen

    def _simulate(self) -> None:
        wanted, high = (
            self.whole if self.options.exhaustive else self.chosen,
            self.high if self.options.screen == "mitra" else None,
        )
        left, seen = [a for a in range(len(self.lines)) if a not in self.done], watcher.get() or Watcher()
        tasks = ((a, (int(self.lines[a]), self.lines, (self.near & self.whole)[a], wanted[a], high)) for a in left)
        jobs = jobs_for(self.setup.problem.settings.jobs, self.setup.work(2 * wanted[left].sum() + 5 * len(left)))
        page: dict[str, Rows] = {}
        for a, rows in run_tasks(after_first, self.setup, tasks, min(jobs, len(left)), self._scheduler):
            self.done[a] = page[str(a)] = rows
            seen.task = (f"first outage {len(self.done):,} of {len(self.lines):,}", len(self.done) / len(self.lines))
            seen.report("", None)
            if self._journal.due:
                self._journal.write(page)
                page = {}
        if page:
            self._journal.write(page)

    def _table(self) -> pd.DataFrame:
        count, blank = len(self.lines), _blank(len(self.lines))
        rows = {
            name: np.array([self.done.get(a, blank)[name] for a in range(count)]).reshape(count, count)
            for name in blank
        }
        rows["status"] = np.where(self.whole, rows["status"], ISLANDED)
        classes, names = _classes(rows, self.near, (self.high[0], self.high[1])), self.names[self.kept]
        screened = np.isin(classes, ("CR", "PCR")) if self.options.screen == "mitra" else self.chosen
        rows |= {"first": np.tile(names, (count, 1)).T, "second": np.tile(names, (count, 1)), "class": classes}
        rows |= {"estimate": np.where(self.whole, self.estimate, np.nan), "factor": self.factor, "screened": screened}
        pairs = pd.DataFrame({name: values[~np.eye(count, dtype=bool)] for name, values in rows.items()})
        alone = pd.DataFrame({name: self.alone[name] for name in blank}).assign(
            first="intact", second=self.names, screened=True
        )
        alone["class"] = _classes(self.alone, np.ones(len(alone), bool), (self.high[0], self.high[1]))
        table = pd.concat([alone, pairs], ignore_index=True) if len(pairs) else alone
        table = table.reindex(columns=DYNAMIC_PAIRS.names)
        size = table["peak_angle"].fillna(table["estimate"]).where(table["status"] != UNSTABLE, -table["seconds"])
        table = table.iloc[np.lexsort((-size.round(6), table["status"].map(WORST_FIRST.index)))]
        return table.assign(status=np.array(WORDS, object)[table["status"]]).reset_index(drop=True)

    def study(self) -> DynamicPairs:
        self._simulate()
        table, setup = self._table(), self.setup
        pairs, stopped = table[table["first"] != "intact"], len(self.done) < len(self.lines)
        count = {word: int((pairs["status"] == word).sum()) for word in WORDS}
        missed = int(((pairs["status"] == "unstable") & ~pairs["screened"]).sum()) if self.options.exhaustive else None
        values = len(self.names), int((self.alone["status"] == UNSTABLE).sum()), len(pairs), count["islanded"]
        simulated = int(pairs["screened"].sum()), sum(count[word] for word in STATUSES), count["unstable"]
        figures = dict(
            zip(FIGURES.split(), (*values, *simulated, count["unsolved"], count["failed"], missed), strict=True)
        )
        # Only a study that has simulated everything may say stable.
        status = "stable" if (table["status"] == "stable").all() else "partial"
        status = "stopped" if stopped else "unstable" if (table["status"] == "unstable").any() else status
        about = {"status": status, **figures, "high_energy": self.high[0], "high_impedance": self.high[1]}
        summary = setup.summary(about, self._warnings(count, stopped) + self._start.warnings(), self._notes(count))
        return DynamicPairs(summary, {DYNAMIC_PAIRS.name: table}, case=setup.problem.case)

    def _warnings(self, count: dict[str, int], stopped: bool) -> list[str]:
        said = []
        if stopped:
            said.append(
                f"It was interrupted after {len(self.done):,} of {len(self.lines):,} first outages. "
                "With --out, the same command goes on from there."
            )
        if count["not simulated"]:
            said.append(
                f"{count['not simulated']:,} pairs were not simulated, and some of them may be unstable. "
                "--exhaustive simulates them all."
            )
        for status, what in ((UNSTABLE, "is unstable"), (FAILED, "fails in the arithmetic")):
            if len(names := self.names[self.alone["status"] == status]):
                said.append(f"With nothing else out, a fault on {listing(names, 5)} {what}. Those are in no pair.")
        if count["unsolved"]:
            firsts = self.names[self.kept][[a for a, rows in sorted(self.done.items()) if rows["status"][0] == NO_FLOW]]
            said.append(f"The AC power flow has no solution after {listing(firsts, 5)}, so no fault can follow those.")
        if count["failed"]:
            said.append(f"The arithmetic failed for {count['failed']:,} pairs. Try a shorter --step.")
        return said

    def _notes(self, count: dict[str, int]) -> list[str]:
        said = self._start.notes()
        if count["islanded"]:
            said.append(f"{count['islanded']:,} pairs split the network, and are not simulated.")
        if len(self._left_out):
            said.append(f"Only single, meshed lines are paired, which leaves out {listing(self._left_out, 3)}.")
        if self._resumed:
            said.append(f"{self._resumed:,} first outages were taken from an earlier run.")
        return said
