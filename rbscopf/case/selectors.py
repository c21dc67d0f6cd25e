"""Groups of elements, as a setting names them ("kv:345=1.1,area:2=1.2") or a scenario does ("fuel:ng")."""

import re

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case, shared_table
from rbscopf.case.columns import label, positions
from rbscopf.case.settings import flag, group_entries
from rbscopf.errors import InputError, listing, suggestion


def matching(values: pd.Series, name: str) -> Array:
    """Which of these ids is `name`."""
    array = values.to_numpy()
    distinct = pd.unique(array)
    return np.isin(array, distinct[np.array([label(value) == label(name) for value in distinct], bool)])


def select(case: Case, setting: str, text: str) -> list[tuple[Array, Array, float]]:
    """For each entry of "area:2=1.2,kv:345=1.1": masks over the case's branches and generators, and its value."""
    return [(*members(case, setting, kind, name), value) for kind, name, value in group_entries(text)]


def members(case: Case, setting: str, kind: str, name: str) -> tuple[Array, Array]:
    """A branch is in an area or zone if either end is, and at the voltage of its higher end."""
    buses, branches, units = (shared_table(case, table) for table in ("buses", "branches", "generators"))
    start, end, at = (positions(buses["bus"], ids) for ids in (branches["from_bus"], branches["to_bus"], units["bus"]))
    no_branch, no_unit = np.zeros(len(branches), bool), np.zeros(len(units), bool)
    if kind == "all":
        return ~no_branch, ~no_unit
    if kind in ("area", "zone"):
        known, inside = buses[kind], matching(buses[kind], name)
        masks = (inside[start] | inside[end], inside[at])
    elif kind == "kv":
        kv = buses["base_kv"].to_numpy()
        known = pd.Series(np.fmax(kv[start], kv[end]))
        masks = (matching(known, name), matching(pd.Series(kv[at]), name))
    elif kind == "generator":
        known, masks = units[kind], (no_branch, matching(units[kind], name))
    else:
        known, masks = branches[kind], (matching(branches[kind], name), no_unit)
    if not (masks[0].any() or masks[1].any()):
        names = [word for word in dict.fromkeys(map(label, known)) if word]
        raise InputError(
            f"{flag(setting)}: nothing in the case has {kind} {name}. "
            f"It has {listing(names) or 'none'}.{suggestion(name, names)}"
        )
    return masks


def chosen_rows(rows: pd.DataFrame, buses: pd.DataFrame, element: str, selector: str) -> Array:
    """The rows of a table that "fuel:ng" picks, or "fuel:ng,area:2", which needs both, or "all".

    A column that the table lacks is looked up at its buses. There a branch matches if either end does,
    except that its voltage is that of its higher end.
    """
    chosen = np.ones(len(rows), bool)
    if selector.strip().lower() == "all":
        return chosen
    for condition in re.split(r",(?=[^,:]+:)", selector):
        column, _, wanted = (part.strip() for part in condition.partition(":"))
        candidates = _values_of(rows, buses, element, column)
        words = [values.map(label).str.lower() for values in candidates]
        found = np.any([(own == label(wanted).lower()).to_numpy() for own in words], axis=0)
        if not found.any():
            known = sorted({label(value) for values in candidates for value in values} - {""})
            hint = suggestion(wanted, known)
            raise InputError(f"no {element} has {column} {wanted}. The case has {listing(known) or 'none'}.{hint}")
        chosen &= found
    if not chosen.any():
        raise InputError(f"no {element} matches all of {selector}. Leave out one condition.")
    return chosen


def _values_of(rows: pd.DataFrame, buses: pd.DataFrame, element: str, column: str) -> list[pd.Series]:
    own, at_buses = ({str(name).lower(): name for name in table.columns} for table in (rows, buses))
    name = column.lower()
    if name not in own and name in ("kv", "voltage"):
        name = "base_kv"
    if name in own:
        return [rows[own[name]]]
    ends = [positions(buses["bus"], rows[end]) for end in ("bus", "from_bus", "to_bus") if end in rows]
    if name not in at_buses or not ends:
        known = [*own, *(at_buses if ends else ())]
        raise InputError(f"a {element} has no column {column!r} to select by.{suggestion(column, known)}")
    values = [buses[at_buses[name]].iloc[end].reset_index(drop=True) for end in ends]
    return [pd.concat(values, axis=1).max(axis=1)] if name == "base_kv" else values
