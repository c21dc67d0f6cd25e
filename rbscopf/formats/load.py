"""Find the reader for a name or a path, and take in the files that settings name."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case, notes, origin
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.columns import positions
from rbscopf.case.series import Series
from rbscopf.case.settings import FIELDS, FILES, RULES, Settings, names_file, resolve
from rbscopf.case.terminals import with_terminals
from rbscopf.errors import InputError, suggestion
from rbscopf.formats.attachments import attach
from rbscopf.formats.folder import MANIFEST, read_folder
from rbscopf.formats.matpower import read_matpower
from rbscopf.formats.named import BUNDLED, bundled_folder, public_grid, rts79_load_shape
from rbscopf.formats.pandapower.network import read_pandapower
from rbscopf.formats.pglib_uc import is_pglib_uc, read_pglib_uc
from rbscopf.formats.powerworld import read_powerworld
from rbscopf.formats.psse.network import read_raw
from rbscopf.formats.pypsa import tables as pypsa_tables
from rbscopf.formats.pypsa.network import read_pypsa
from rbscopf.formats.results import SUMMARY
from rbscopf.formats.rts_gmlc import read_rts_gmlc, source_folder
from rbscopf.formats.text import read_text
from rbscopf.formats.workbook import read_workbook

CaseSource = Case | str | os.PathLike[str]


def _unread(cure: str) -> Callable[[Path], Case]:
    def refuse(path: Path) -> Case:
        raise InputError(f"{path}: rbscopf does not read this kind of file. {cure}")

    return refuse


def _read_psse(path: Path) -> Case:
    """With the costs of the .rop file of its name and the models of the .dyr file, where those are there."""
    case = read_raw(path)
    for suffix, setting, what in ((".rop", "offers", "costs"), (".dyr", "dyr", "dynamic models")):
        beside = next((own for own in map(path.with_suffix, (suffix, suffix.upper())) if own.is_file()), None)
        if beside is None:
            continue
        try:
            case, note = attach(case, setting, beside), f"The {what} are those of {beside}."
        except InputError as error:  # the case must still load with another file, or for a study that needs none
            note = f"The {what} beside the case were not read. {error}"
        case = case.replace(_notes=(*notes(case), note))
    return case


def _read_json(path: Path) -> Case:
    text = read_text(path)
    return read_pglib_uc(path, text) if is_pglib_uc(text) else read_pandapower(path, text)


FILE_READERS: dict[str, Callable[[Path], Case]] = {
    ".m": read_matpower,
    ".mat": read_matpower,
    ".xlsx": read_workbook,
    ".xlsm": read_workbook,
    ".raw": _read_psse,
    ".rawx": _read_psse,
    ".aux": read_powerworld,
    ".json": _read_json,
    ".nc": lambda path: read_pypsa(pypsa_tables.from_netcdf(path)),
    ".pwb": _unread("Save it from PowerWorld as an auxiliary (.aux) or RAW file."),
    ".sav": _unread("Save it from PSS/E as a RAW file."),
    ".xls": _unread("Save it as .xlsx."),
    ".csv": _unread("Give the case folder that holds it."),
}


def load(source: CaseSource) -> Case:
    """Read a bundled case by its name, a case file or folder, or a live pandapower or PyPSA network."""
    if isinstance(source, Case):
        return source
    if not isinstance(source, str | os.PathLike):
        return _read_live(source)
    path = Path(source).expanduser()
    # A results folder is often named after its case; only a real case folder hides a bundled one.
    if source in BUNDLED and not (path / MANIFEST).exists():
        return read_folder(bundled_folder() / path)
    only_results = (path / SUMMARY).exists() and not (path / MANIFEST).exists() if os.path.isdir(path) else False
    if isinstance(source, str) and (only_results or not os.path.exists(path)) and (grid := public_grid(source)):
        return read_matpower(grid)
    if os.path.isdir(path):
        return _read_any_folder(path)
    if not os.path.exists(path):
        near = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        raise InputError(
            f"{path}: there is no such file or folder. Give a path, or a bundled case: "
            f"{', '.join(BUNDLED)}.{suggestion(path.name, [*BUNDLED, *near])}"
        )
    if path.name == MANIFEST:
        return read_folder(path.parent)
    return FILE_READERS.get(
        path.suffix.lower(), _unread("Give a folder, or a .m, .mat, .xlsx, .raw, .rawx, .aux, .json or .nc file.")
    )(path)


def _read_any_folder(folder: Path) -> Case:
    if not (folder / MANIFEST).exists():
        if (folder / SUMMARY).exists() and not (folder / "buses.csv").exists():
            raise InputError(
                f"{folder} holds results, not a case. Give the case that they came from. "
                "In Python, rbscopf.open_results opens them."
            )
        if published := source_folder(folder):
            return read_rts_gmlc(published)
        if pypsa_tables.is_pypsa_folder(folder):
            return read_pypsa(pypsa_tables.from_folder(folder))
    return read_folder(folder)


def _read_live(network: Any) -> Case:
    package = type(network).__module__.partition(".")[0]
    if package == "pandapower":
        return read_pandapower(network.name or "network", sys.modules[package].to_json(network))
    if package == "pypsa":
        return read_pypsa(pypsa_tables.from_network(network, network.name or "network"))
    raise InputError(
        f"a case is a name, a path, a Case, or a pandapower or PyPSA network, not a {type(network).__name__}."
    )


def configure(source: CaseSource, given: Mapping[str, Any]) -> tuple[Case, Settings]:
    """Load a case and its settings, and take in the tables that the settings name."""
    case = load(source)
    frames = {name: value for name, value in given.items() if isinstance(value, pd.DataFrame) and name in FILES}
    settings = resolve(case.settings, {**given, **dict.fromkeys(frames, "(table)")})
    for name in FILES:
        value = getattr(settings, name)
        if names_file(name, value):
            case = attach(case, name, frames[name] if name in frames else Path(value).expanduser())
        elif name == "series" and value:
            case = attach(case, name, rts79_load_shape())
        elif name == "composite_load" and value:
            everywhere = pd.DataFrame({"element": ["all"], "region": [value]})
            case = case.replace(composite_loads=None if value == "none" else everywhere)
        elif name == "outages" and value:
            if case.published_outages.empty:
                raise InputError(f"{case.name} brings no published outage rates. Give --outages FILE.")
            case = attach(case, name, case.published_outages)
    if settings.contingencies not in ("none", "default") and not settings.outages:
        case = with_terminals(case)
    if settings.start_idle:
        case = with_idle_units(case)
    return case, settings


def has_cost(case: Case) -> pd.Series:
    """By generator."""
    units = case.generators
    priced = units[POLYNOMIAL].notna().any(axis=1)
    for table in (case.cost_curves, case.offers):
        priced |= positions(table["generator"].unique(), units["generator"]) >= 0
    return priced


def with_idle_units(case: Case) -> Case:
    """The case with each unit that is out of service, and could run, in service but off."""
    units = case.generators
    idle = ~units["in_service"] & has_cost(case) & (units["pmax"] > 0) & (units["pmin"] <= units["pmax"])
    if not idle.any():
        return case
    units.loc[idle, ["in_service", "committed", "must_run"]] = [True, False, False]
    units.loc[idle & (units["initial_hours"] > 0), "initial_hours"] = np.nan
    return case.replace(generators=units, _origins={"generators": origin(case, "generators")})


def configure_series(source: CaseSource, given: Mapping[str, Any]) -> tuple[Case, Settings, Series, int]:
    """As `configure`, with the case's series and the position of the interval to start at."""
    case, settings = configure(source, given)
    if case.series.empty:
        raise InputError(f"{case.name} has no series. Give --series FILE, or add series.csv to the case folder.")
    series = Series(case)
    return case, settings, series, series.position(settings.at, "--at") if settings.at else 0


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


def self_contained(case: Case, settings: Settings) -> Case:
    """A configured case with its settings inside it, and none that names a file."""
    listed = settings.contingencies if settings.contingencies in ("none", "default") else None
    if not listed and (
        (settings.contingencies and case.contingencies.empty) or (settings.outages and case.outages.empty)
    ):
        listed = "none"
    own = asdict(settings) | dict.fromkeys((*FILES, "mode")) | {"contingencies": listed}
    own["monitor"] = "listed" if names_file("monitor", settings.monitor) else settings.monitor
    usual = {name: field.default for name, field in FIELDS.items()} | RULES[settings.rules]
    own = {name: value for name, value in own.items() if value != usual[name]}
    return case.replace(**({"contingencies": None} if settings.outages else {}), settings=own)


def as_one_case(source: CaseSource, given: Mapping[str, Any]) -> tuple[Case, Settings]:
    """One interval as a case that needs no file and no keyword, so that it can be changed or sent elsewhere."""
    case, settings = configure_interval(source, given)
    whole = self_contained(case, replace(settings, at=None)).replace(series=None)
    return whole, resolve(whole.settings, {})
