"""A run of intervals, in a folder or in memory, set back onto its case one interval at a time."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, groups
from rbscopf.case.case import Case, altered
from rbscopf.case.columns import Origin, positions
from rbscopf.case.outputs import Output
from rbscopf.case.series import Series
from rbscopf.case.settings import FIELDS, FILES, Settings, parse
from rbscopf.case.times import parse_times
from rbscopf.errors import InputError, listing
from rbscopf.formats.attachments import attach
from rbscopf.formats.load import CaseSource, configure, interval_of, load
from rbscopf.formats.real_time import containing, in_real_time
from rbscopf.formats.results import SUMMARY, read_as_written, read_summary
from rbscopf.formulation.horizon import Horizon
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.units import DISPATCH
from rbscopf.formulation.system import System, build_system
from rbscopf.pricing.settlement import money_names
from rbscopf.results.outputs import UNMONITORED
from rbscopf.results.saved import Saved
from rbscopf.results.saving import strict
from rbscopf.results.schedule import COMMITMENT, Schedule


def is_run(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return "intervals" in read_summary(Path(source).expanduser())
    return isinstance(source, Schedule)


class SavedRun:
    """`rows` are those of intervals.csv that have a dispatch, and `at` their positions in the series."""

    def __init__(self, source: Schedule | str | os.PathLike[str], case: CaseSource) -> None:
        self._schedule = source if isinstance(source, Schedule) else None
        self.folder = Path("the result" if isinstance(source, Schedule) else source).expanduser()
        self.summary = self._schedule.summary if self._schedule else read_summary(self.folder)
        self._tables: dict[str, tuple[pd.DataFrame, dict[int, Array]]] = {}
        self._system: System | None = None
        rows = self.whole(Schedule._output("intervals"))
        self.rows = rows[rows["objective"].notna()].reset_index(drop=True)
        if self.rows.empty:
            raise InputError(f"{self.folder / SUMMARY}: this run found no dispatch. Give one that did.")
        self.times = pd.Index(self.rows["time"])
        self.case, self.settings = self._configured(load(case))
        self.horizon = Horizon(self.case, self.settings) if "gap" in self.summary else None
        if self.horizon is None and self.case.series.empty:
            raise InputError(f"{self.case.name} has no series. Give the case that this run was made from.")
        self.series = self.horizon.series if self.horizon else Series(self.case)
        self.at = self.series.times.get_indexer(self.times)
        if (self.at < 0).any():
            raise InputError(
                f"{self.folder / 'intervals.csv'} has the time {listing(self.times[self.at < 0], 3)}, which the series "
                "lacks. Give the case that this run was made from."
            )

    def _configured(self, case: Case) -> tuple[Case, Settings]:
        """A series that was a table in memory must now be the case's own."""
        saved = {name: self.summary["settings"].get(name, field.default) for name, field in FIELDS.items()}
        given = parse(saved, str(self.folder / SUMMARY)) | {"hubs": None, "dyr": None, "composite_load": None}
        if given["series"] == "(table)" and len(case.series):
            given["series"] = None
        second = self.summary.get("day_ahead")
        if "(table)" in (*(given[name] for name in FILES), second and second["real_time"]):
            raise InputError(
                "this result came from a table in memory. Put that in the case, or in a file, and run again."
            )
        case, settings = configure(case, given)
        if second:
            ahead = Horizon(case, settings)
            covered = ahead.times[
                np.unique(containing(ahead.times, ahead.hours, pd.Index(self.whole(COMMITMENT)["time"])))
            ]
            case = in_real_time(case, Path(second["real_time"]).expanduser(), covered, ahead.hours)
            case = attach(case, "commitment", self.whole(COMMITMENT))
        return case, settings

    def whole(self, output: Output) -> pd.DataFrame:
        """A table of the whole run, which is empty if the run wrote none."""
        if self._schedule:
            return self._schedule._table(output.name)
        if f"{output.name}.csv" not in self.summary["files"]:
            return output.frame()
        frame = read_as_written(self.folder, output)
        if frame.empty:
            return output.frame()
        for column in output.columns:
            if column.kind == "number" and column.name in frame and frame[column.name].dtype.kind not in "fib":
                raise InputError(
                    f"{self.folder / output.name}.csv: {column.name} is not a number in every row. Run again."
                )
        return frame

    def part(self, name: str, i: int) -> pd.DataFrame:
        """The rows of interval i, without their time."""
        if name not in self._tables:
            frame = self.whole(Schedule._output(name))
            self._tables[name] = frame.drop(columns="time"), dict(groups(self.times.get_indexer(frame["time"])))
        frame, rows = self._tables[name]
        return frame.iloc[rows.get(i, [])].reset_index(drop=True)

    def position(self, time: Any) -> int:
        found = self.times.get_indexer(parse_times([time], Origin("--at")))[0]
        if found < 0:
            raise InputError(
                f"--at: the run has no dispatch at {time}. It runs from {self.times[0]} to {self.times[-1]}."
            )
        return int(found)

    def on(self, i: int, ids: Array) -> Array:
        """What commitment.csv says of these units."""
        row = self.part(COMMITMENT.name, i)
        at = positions(row.columns, ids)
        if len(row) != 1 or (at < 0).any() or not row.isin([0, 1]).all(axis=None):
            raise InputError(
                f"{self.folder / 'commitment.csv'} needs one row at {self.times[i]}, with 1 or 0 for each generator. "
                "Give the case that this run was made from."
            )
        return row.to_numpy()[0, at] == 1

    def stated(self, i: int) -> tuple[Case, Settings]:
        """The case of an interval, before any commitment was decided."""
        t = int(self.at[i])
        return self.horizon.interval(t) if self.horizon else interval_of(self.series, self.settings, t)

    def problem(self, i: int) -> Problem:
        (case, settings), watched = self.stated(i), None
        if self.horizon:
            units = case.generators
            units.loc[~units["in_service"], ["pmin", "pmax"]] = 0.0
            units["in_service"] |= positions(self.part(DISPATCH.name, i)["generator"], units["generator"]) >= 0
            case = altered(case, {"generators": units.assign(committed=self.on(i, units["generator"].to_numpy()))})
        self._system = build_system(case, settings, like=self._system)
        if self.horizon and settings.monitor == "controllable":  # which the whole commitment's freedom decided
            watched = positions(self.part(UNMONITORED.name, i)["branch"], self._system.grid.branch_ids) < 0
        return Problem(case, self._as_cleared(settings, self.rows.iloc[i]), self._system, watched=watched)

    @staticmethod
    def _as_cleared(settings: Settings, row: pd.Series) -> Settings:
        """An automatic penalty, and the least risk where the limit was out of reach, are taken on trust."""
        if settings.risk_penalty == "auto":
            settings = replace(settings, risk_penalty=float(row["risk_penalty"]) if row["risk_penalty"] >= 0 else None)
        if row["out_of_reach"] or settings.kr == "min":
            return replace(settings, kr=None, risk_limit=float(max(row["least_risk"], row["risk_limit"]) * (1 + 1e-6)))
        return settings


class SavedInterval(Saved):
    """One interval of a run, as if it were a result of `solve`. Its cost leaves out starts and stops."""

    def __init__(self, run: SavedRun, i: int) -> None:
        self._run, self._i, self.folder, self._problem = run, i, run.folder, run.problem(i)
        row = strict(run.rows.iloc[i].to_dict())
        for name in ("objective", "cost"):
            row[name] -= row.get("switching_cost") or 0
        money = {name: row[name] for name in money_names() if row.get(name) is not None}
        about = {"added_cost": 0.0, "risk_reference": row["sced_risk"], "settlement": money}
        self.summary = run.summary | row | about | {"contingencies": self._problem.system.outages.count}

    def table(self, output: Output) -> pd.DataFrame:
        return self._run.part(output.name, self._i)

    def problem(self, case: CaseSource) -> Problem:
        return self._problem
