"""MATPOWER case files (.m and .mat), format versions 1 and 2."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.columns import Origin
from rbscopf.errors import InputError, all_faults, listing
from rbscopf.formats import matpower_extras as extras
from rbscopf.formats.mat_file import read_mat
from rbscopf.formats.matlab import Assignment, Matrix
from rbscopf.formats.matlab_script import Script
from rbscopf.formats.matpower_extras import Fields, Read

# Our name for each of MATPOWER's columns in turn ("-" is not read), and how many a row must have.
COLUMNS = {
    "bus": ("bus type load_mw load_mvar gs_mw bs_mvar area vm va base_kv zone vmax vmin", 13),
    "gen": ("bus mw mvar qmax qmin vm mbase in_service pmax pmin - - - - - - ramp_1 ramp_10 ramp_30", 10),
    "branch": ("from_bus to_bus r x b normal lte ste tap shift in_service angmin angmax", 11),
}
BUS_TYPES = {1: "pq", 2: "pv", 3: "reference", 4: "isolated"}
_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "bus_name", "gen_name", "branch_name"}
_READ |= {"dcline", "dclinecost", "if", "reserves"}
_DESCRIPTIVE = {"areas", "gentype", "genfuel"}
_AC_ONLY = frozenset({"load_mvar", "bs_mvar", "vm", "va", "base_kv", "vmax", "vmin", "mw", "mvar", "qmax", "qmin"})
_AC_ONLY |= {"mbase"}


def read_matpower(path: Path) -> Case:
    fields, skipped = _fields(path)
    with all_faults():
        case = _case(path, fields, skipped)
    return case


def _case(path: Path, fields: Fields, skipped: set[str]) -> Case:
    base = fields["baseMVA"].matrix().values
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise fields["baseMVA"].error("baseMVA must be one positive number, such as 100.")
    read = {"buses": _buses(fields), "branches": _elements(fields, "branch", "branch")}
    read |= _generators(fields) | extras.dclines(fields) | extras.interfaces(fields)
    read |= extras.reserves(fields, len(read["generators"][0]))
    unread = sorted({name.split(".")[0] for name in (*fields, *skipped)} - _READ - _DESCRIPTIVE)
    return Case(
        name=path.stem,
        base_mva=base.item(),
        _origins={name: origin for name, (_, origin) in read.items()},
        _notes=(f"{path}: the fields {listing(unread)} were not read.",) if unread else (),
        **{name: frame for name, (frame, _) in read.items()},
    )


def _fields(path: Path) -> tuple[Fields, set[str]]:
    """The case's fields, and those that code sets but that are not read."""
    if path.suffix.lower() == ".mat":
        assignments, unread = read_mat(path), set[str]()
        outputs = [name.removesuffix(".bus") for name in assignments if name.endswith(".bus") and name.count(".") == 1]
        if len(outputs) > 1:
            raise InputError(f"{path}: it holds several cases: {listing(outputs)}. Save each on its own.")
    else:
        script = Script(path, lambda name: "." not in name or name.split(".")[1] in _READ)
        outputs, assignments, unread = script.outputs, script.variables, script.unread
    # Version 1 returns its tables one by one; version 2 returns one struct.
    struct = outputs[0] + "." if len(outputs) == 1 else "" if outputs or "bus" in assignments else "mpc."
    fields = {name.removeprefix(struct): item for name, item in assignments.items() if name.startswith(struct)}
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in fields:
            raise InputError(
                f"{path}: there is no {struct}{name}. "
                "The file is cut short or is not a MATPOWER case; get a whole copy."
            )
    if not struct:  # the file's other variables are its own workings
        fields = {name: item for name, item in fields.items() if name in _READ}
    return fields, {name.removeprefix(struct) for name in unread}


def _frame(fields: Fields, name: str) -> tuple[pd.DataFrame, Origin]:
    frame, origin = extras.columns(fields[name], *COLUMNS[name], may_be_nan=_AC_ONLY)
    if (labels := fields.get(f"{name}_name")) and labels.strings():
        strings = labels.strings()
        # Some files give several strings per element, the name first.
        if len(frame) and (not strings or len(strings) % len(frame)):
            raise labels.error(f"{labels.name} has {len(strings)} names for {len(frame)} rows. Give one each.")
        frame["name"] = strings[:: len(strings) // len(frame)] if len(frame) else []
    return frame, origin


def _buses(fields: Fields) -> tuple[pd.DataFrame, Origin]:
    buses, origin = _frame(fields, "bus")
    origin.refuse(buses["bus"] % 1 != 0, lambda row: f"bus {buses['bus'][row]} must be a whole number.")
    origin.refuse(~buses["type"].isin(BUS_TYPES), lambda row: f"bus type {buses['type'][row]:g} must be 1, 2, 3 or 4.")
    return buses.assign(type=buses["type"].map(BUS_TYPES)), origin


def _elements(fields: Fields, name: str, key: str) -> tuple[pd.DataFrame, Origin]:
    frame, origin = _frame(fields, name)
    return frame.assign(**{key: np.arange(1, len(frame) + 1), "in_service": frame["in_service"] > 0}), origin


def _generators(fields: Fields) -> Read:
    units, origin = _elements(fields, "gen", "generator")
    rate = pd.Series(np.nan, units.index)
    for minutes in (10, 30, 1):  # MW in so many minutes, with 0 for "not given"; the first given is taken
        if f"ramp_{minutes}" in units:
            rate = rate.fillna(units.pop(f"ramp_{minutes}").where(lambda mw: mw > 0) / minutes)
    units["ramp_mw_per_min"] = rate
    # Most files only repeat the system's base here, which is what a blank means.
    usual = units["mbase"].isin([0, fields["baseMVA"].matrix().values.item()])
    units["mbase"] = units["mbase"].where(np.isfinite(units["mbase"]) & ~usual)
    for field, column in (("gentype", "type"), ("genfuel", "fuel")):
        if field in fields and len(labels := fields[field].strings()) == len(units):
            units[column] = labels
    costs = fields["gencost"].matrix(ragged=True) if "gencost" in fields else None
    if costs is None or not len(costs.values):
        return {"generators": (units, origin)}
    if len(costs.values) not in (len(units), 2 * len(units)):
        problem = f"gencost has {len(costs.values)} rows for {len(units)} generators. Give one row each."
        raise fields["gencost"].error(problem)
    polynomials, points = _costs(fields["gencost"], costs, len(units))
    units[POLYNOMIAL] = polynomials
    # Only a commitment uses these, so an odd one must not keep a dispatch from loading.
    units[["startup_cost", "shutdown_cost"]] = np.nan_to_num(costs.values[: len(units), 1:3], posinf=0).clip(0)
    return {
        "generators": (units, replace(origin, column_lines=dict.fromkeys(POLYNOMIAL, costs.lines))),
        "cost_curves": (points, fields["gencost"].origin(costs.lines[points["generator"].to_numpy(int) - 1])),
    }


def _costs(source: Assignment, costs: Matrix, count: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Polynomial coefficients, constant first, and the points of piecewise curves."""
    polynomials, points = np.full((count, 3), np.nan), []
    for unit, (row, line) in enumerate(zip(costs.values[:count], costs.lines, strict=False)):
        if costs.widths[unit] < 4 or row[0] not in (1, 2) or not 0 <= row[3] < 1e6 or row[3] % 1:
            raise source.error("a gencost row begins: model (1 or 2), startup, shutdown, count.", line)
        size = int(row[3]) * (2 if row[0] == 1 else 1)
        data = row[4 : 4 + size]
        if len(data) < size or np.isnan(data).any():
            raise source.error(f"this gencost row needs {size} numbers after its count. Add the rest.", line)
        if row[0] == 1:
            points += [(unit + 1, mw, cost) for mw, cost in dict.fromkeys(map(tuple, data.reshape(-1, 2)))]
        elif data[:-3].any():
            raise source.error("this cost is of degree three or more. Give a quadratic or piecewise one.", line)
        else:
            polynomials[unit] = np.append(data[::-1], [0, 0, 0])[:3]
    return polynomials, pd.DataFrame(points, columns=["generator", "mw", "cost"])
