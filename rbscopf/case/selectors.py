"""Groups of branches and units named in a setting, as in "kv:345=1.1,area:2=1.2"."""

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
