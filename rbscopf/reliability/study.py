"""Composite reliability: how often load is lost, where, and because of what."""

import os
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import notes
from rbscopf.case.keywords import ReliabilityKeywords
from rbscopf.case.options import CLASSES, FILE_OPTIONS, ReliabilityOptions, recorded, take
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource, configure, configure_interval
from rbscopf.reliability.ac_evaluation import AcEvaluator
from rbscopf.reliability.methods import Estimates, MonteCarlo, by_convolution, by_enumeration
from rbscopf.reliability.results import BUSES, YEARS, Reliability
from rbscopf.reliability.system import System
from rbscopf.results.answer import stamp
from rbscopf.results.saving import require_writable
from rbscopf.results.store import Journal, digest, file_digest, save_run
from rbscopf.workers import watcher

PERCENTILES = (10, 50, 90, 99)


def adequacy(
    case: CaseSource, *, out: str | os.PathLike[str] | None = None, **settings: Unpack[ReliabilityKeywords]
) -> Reliability:
    """Find the reliability indices. Each flag of `rbscopf reliability` is a keyword, and a file may be a DataFrame.

    With `out`, the result is saved there, and a run that was killed or stopped goes on from where it was.
    """
    given: dict[str, Any] = dict(settings)
    options = take(ReliabilityOptions, given)
    if options.load_levels is not None and given.get("series") is not None:
        raise InputError("--load-levels and --series contradict each other. Give one of them.")
    if options.method == "convolution":
        options = replace(options, network="copper")
    loaded, resolved = (configure if given.get("at") is None else configure_interval)(case, given)
    if loaded.outages.empty and resolved.outages is None and len(loaded.published_outages):
        note = "The outage rates are those published with the case."
        loaded = loaded.replace(outages=loaded.published_outages, _notes=(*notes(loaded), note))
    system = System(loaded, resolved, options)
    if out is not None:
        require_writable(out, settings)
    files = [file_digest(own) for name in FILE_OPTIONS if (own := getattr(options, name, None)) is not None]
    journal = Journal(out, lambda: digest(loaded, resolved, recorded(options), files))
    found = _estimates(system, journal)
    never = _never_fail(system)
    said = found.messages + [_about_never(system, never)] * any(never.values()) + system.notes + list(notes(loaded))
    if resolved.storage == "on" and loaded.storage["in_service"].any():
        said.append("The case's storage is not counted on, so it never serves load here.")
    unshifted = found.figures.pop("states_unshifted", 0)
    if options.network == "ac":
        bare = System(loaded, resolved, options, remedies=False)
        found.figures |= _ac_figures(found, bare, unshifted)
        said += _about_ac(bare, found.figures)
    elif unshifted:
        said.append(
            f"In {unshifted:,} states a phase shift alone overloads a loop, so they were solved without shifts."
        )
    summary = {"case": loaded.name, "status": found.status, **_figures(system, found), "never_fail": never}
    summary |= {"messages": said, "options": recorded(options), **stamp(resolved)}
    study = Reliability(summary, _tables(system, found), case=loaded)
    save_run(study, out, journal)
    return study


def _estimates(system: System, journal: Journal) -> Estimates:
    if system.options.method == "convolution":
        return by_convolution(system)
    if system.options.method == "enumeration" or not len(system.parts):
        return by_enumeration(system, journal)
    return MonteCarlo(system, journal).estimates()


def _ac_figures(found: Estimates, bare: System, unmended: int) -> dict[str, Any]:
    """The same method is run again on the `bare` system, where any violation is a failure (PSERC Tables 8.1, 8.2)."""
    figures: dict[str, Any] = {"states_unmended": unmended, "without_remedies": None}
    figures["voltage_probability"], figures["unsolved_probability"] = found.values["overload"][-2:]
    if not (seen := watcher.get()) or not seen.interrupted:
        failures = _estimates(bare, Journal(None, str))
        indices = _indices(bare, failures)
        names = [name + suffix for name in ("lolp", "frequency", "duration_hours") for suffix in ("", "_error")]
        figures["without_remedies"] = {"status": failures.status} | {name: indices[name][0] for name in names}
    return figures


def _about_ac(bare: System, figures: dict[str, Any]) -> list[str]:
    said, evaluator = [], bare.evaluator
    assert isinstance(evaluator, AcEvaluator)
    if not evaluator.own_holds:
        said.append(
            "The case's own dispatch and set points break a limit in the intact network at the peak. So the figures "
            "without remedies start from a point within the limits there, if one was found."
        )
    if figures["states_unmended"]:
        said.append(
            f"In {figures['states_unmended']:,} states no action meets every limit, and the buses that lack power lose "
            "all their load. To see what is missing, use rbscopf remedy."
        )
    return said


def _never_fail(system: System) -> dict[str, int]:
    parts = system.parts
    return {
        name: int((lost.sum(axis=0) == 0).sum())
        for name, lost in (("generators", parts.units), ("branches", parts.branches))
    }


def _about_never(system: System, never: dict[str, int]) -> str:
    grid = system.problem.grid
    return (
        f"{never['generators']:,} of {grid.n_units:,} generators and {never['branches']:,} of {grid.n_branches:,} "
        "branches have no outage data, or a rate or repair time of zero, and so never fail."
    )


def _indices(system: System, found: Estimates) -> dict[str, Array]:
    """Each for the system and then by bus. A duration's error takes those of its two parts as independent."""
    hours, blank, columns = system.loads.hours, np.full(len(found.values["lolp"]), np.nan), {}
    for name, measure, factor in (
        ("lolp", "lolp", 1),
        ("lole_hours", "lolp", hours),
        ("edns_mw", "edns", 1),
        ("eens_mwh", "edns", hours),
        ("frequency", "exits", hours),
    ):
        for suffix, source in (("", found.values), ("_error", found.errors), ("_upper", found.upper)):
            columns[name + suffix] = source.get(measure, blank) * factor
    del columns["frequency_upper"]
    events = np.where(columns["frequency"] > 0, columns["frequency"], np.nan)
    columns["duration_hours"] = duration = hours * found.values.get("listed", found.values["lolp"]) / events
    columns["duration_hours_error"] = (
        np.hypot(columns["lole_hours_error"], duration * columns["frequency_error"]) / events
    )
    return columns


def _figures(system: System, found: Estimates) -> dict[str, Any]:
    figures: dict[str, Any] = {name: column[0] for name, column in _indices(system, found).items()}
    for suffix, source in (("", found.values), ("_error", found.errors)):
        figures[f"overload_probability{suffix}"] = source["overload"][0] if "overload" in source else None
    by_class = found.values.get("class")
    figures["edns_mw_by_class"] = None if by_class is None else dict(zip(CLASSES, by_class, strict=True))
    figures |= dict.fromkeys(("lole_days", "samples", "years", "covered", "states_evaluated", "states_by_lp", "spread"))
    if "years" in found.rows:
        figures["spread"] = {
            name: {"sd": values.std(), **{f"p{p}": np.percentile(values, p) for p in PERCENTILES}}
            for name, values in zip(YEARS.names[1:], found.rows["years"].T, strict=True)
        }
    return figures | {"hours": system.loads.hours, "upper_bound": False, "reused": 0} | found.figures


def _frame(name: str, columns: Any, by: list[str] | None = None) -> pd.DataFrame:
    frame = Reliability._output(name).frame(*columns)
    return frame.sort_values(by, ascending=False, kind="stable", ignore_index=True) if by else frame


def _tables(system: System, found: Estimates) -> dict[str, pd.DataFrame]:
    problem, parts, loads, values = system.problem, system.parts, system.loads, found.values
    tables = {
        name: _frame(name, zip(*rows, strict=True)) for name, rows in found.rows.items() if name != "years" and rows
    }
    if "years" in found.rows:
        years = found.rows["years"]
        tables["years"] = _frame("years", (np.arange(1, len(years) + 1), *years.T[:2], years[:, 2].round().astype(int)))

    def error(name: str) -> Array:
        return found.errors.get(name, np.nan * values[name])

    if len(values["lolp"]) > 1:
        columns = {name: column[1:] for name, column in _indices(system, found).items()}
        buses = pd.DataFrame({"bus": problem.grid.bus_ids, "load_mw": loads.weight @ loads.mw, **columns})
        tables["bus_reliability"] = buses.loc[(loads.mw > 0).any(axis=0), BUSES.names].reset_index(drop=True)
    if "blame" in values and len(parts):
        blame = (
            parts.element,
            parts.ids,
            values["blame"],
            error("blame"),
            values["blame"] / (values["class"].sum() or np.nan),
        )
        tables["outage_ranking"] = _frame("outage_ranking", blame, ["edns_mw"]).infer_objects()
    if "relief" in values and "overload" in values:
        rated = np.flatnonzero(system.evaluator.rating < np.inf)
        measures = (
            system.evaluator.rating,
            values["relief"],
            error("relief"),
            values["binding"],
            values["overload"][1:],
            error("overload")[1:],
        )
        rows = (*problem.grid.labels(rated), *(column[rated] for column in measures))
        tables["rating_ranking"] = _frame("rating_ranking", rows, ["relief", "overload_probability"])
    return tables
