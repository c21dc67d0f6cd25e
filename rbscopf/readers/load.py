"""Find the reader for a name or a path, and take in the files that settings name."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case.case import Case, notes
from rbscopf.case.columns import Origin, conform
from rbscopf.case.schema import TABLES
from rbscopf.case.series import Series
from rbscopf.case.settings import FIELDS, FILES, Settings, resolve
from rbscopf.case.times import check_spacing, parse_times
from rbscopf.errors import InputError, suggestion
from rbscopf.readers.folder import MANIFEST, read_folder
from rbscopf.readers.matpower import read_matpower
from rbscopf.readers.rts_gmlc import read_rts_gmlc, source_folder
from rbscopf.readers.table import read_table

CaseSource = Case | str | os.PathLike[str]

BUNDLED = ("six-bus", "nine-bus", "ieee30", "rts79")


def load(source: CaseSource) -> Case:
    """Read a bundled case by its name, a MATPOWER .m file, a case folder or the RTS-GMLC folder."""
    if isinstance(source, Case):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case is a name, a path or a Case, not a {type(source).__name__}.")
    path = Path(source).expanduser()
    # A results folder is often named after its case; only a real case folder hides a bundled one.
    if source in BUNDLED and not (path / MANIFEST).exists():
        return read_folder(_bundled_folder() / path)
    if os.path.isdir(path):
        published = None if (path / MANIFEST).exists() else source_folder(path)
        return read_rts_gmlc(published) if published else read_folder(path)
    if not os.path.exists(path):
        near = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        raise InputError(
            f"{path}: there is no such file or folder. Give a path, or a bundled case: "
            f"{', '.join(BUNDLED)}.{suggestion(path.name, [*BUNDLED, *near])}"
        )
    if path.name == MANIFEST:
        return read_folder(path.parent)
    if path.suffix.lower() == ".m":
        return read_matpower(path)
    raise InputError(f"{path}: rbscopf does not read this kind of file. Give a MATPOWER .m file or a case folder.")


def _bundled_folder() -> Path:
    package = Path(__file__).parent.parent
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def configure(source: CaseSource, given: Mapping[str, Any]) -> tuple[Case, Settings]:
    """Load a case and its settings, and take in the tables that the settings name."""
    case = load(source)
    frames = {name: value for name, value in given.items() if isinstance(value, pd.DataFrame) and name in FILES}
    settings = resolve(case.settings, {**given, **dict.fromkeys(frames, "(table)")})
    for name, table in FILES.items():
        value, remarks = getattr(settings, name), list(notes(case))
        if name in frames:
            frame, origin = frames[name], Origin(f"{name} table")
        elif value and not (name == "contingencies" and value in ("none", "default")):
            frame, origin = read_table(Path(value).expanduser(), TABLES[table], remarks)
        else:
            continue
        if name == "commitment":
            frame = _with_commitment(case, conform(TABLES[table], frame, origin), origin)
        case = case.replace(**{table: frame}, _origins={table: origin}, _notes=tuple(remarks))
    return case, settings


def _with_commitment(case: Case, commitment: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """The case's series at the commitment's times, with a column for each unit that it names."""
    times = parse_times(commitment["time"], origin)
    check_spacing(times, origin)
    table, series = commitment.rename(columns=lambda name: name if name == "time" else f"committed:{name}"), case.series
    if series.empty:
        return table
    rows = Series(case).rows(times)
    origin.refuse(
        rows < 0, lambda row: f"the case's series has no time {times[row]}. Remove the row, or extend the series."
    )
    others = series.iloc[rows].drop(columns=table.columns, errors="ignore").reset_index(drop=True)
    return pd.concat([table, others], axis=1)


def interval_of(series: Series, settings: Settings, t: int) -> tuple[Case, Settings]:
    changes = series.settings_at(t, settings.scale_probability)
    return series.case_at(t), replace(settings, interval_hours=series.hours or settings.interval_hours, **changes)


def configure_interval(source: CaseSource, given: Mapping[str, Any]) -> tuple[Case, Settings]:
    """As `configure`, for one interval: the one that `at` names, or else the case as its tables stand."""
    case, settings = configure(source, given)
    if settings.at is None and (given.get("series") is not None or given.get("commitment") is not None):
        raise InputError("a series holds many intervals. Name one with --at TIME, or use rbscopf intervals.")
    if settings.at is None:
        unused = (
            () if case.series.empty else ("The case's series is not used. Give --at TIME, or use rbscopf intervals.",)
        )
        return case.replace(_notes=notes(case) + unused) if unused else case, settings
    if case.series.empty:
        raise InputError(f"--at needs a series, and {case.name} has none. Give --series FILE.")
    series = Series(case)
    return interval_of(series, settings, series.position(settings.at, "--at"))


def as_one_case(source: CaseSource, given: Mapping[str, Any]) -> tuple[Case, Settings]:
    """One interval as a case that needs no file and no keyword, so that it can be changed or sent elsewhere."""
    case, settings = configure_interval(source, given)
    tables: dict[str, Any] = {"series": None} | ({"contingencies": None} if settings.outages else {})
    listed = settings.contingencies if settings.contingencies in ("none", "default") else None
    if settings.contingencies and not listed and case.contingencies.empty or settings.outages and case.outages.empty:
        listed = "none"
    settings = replace(settings, contingencies=listed, outages=None, series=None, commitment=None, at=None, mode=None)
    own = {name: value for name, value in asdict(settings).items() if value != FIELDS[name].default}
    return case.replace(**tables, settings=own), settings
