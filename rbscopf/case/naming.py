"""Other ways to name a branch in a list of outages: by its buses and circuit, or by its device."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.columns import Origin, label, positions
from rbscopf.errors import InputError, listing


def ids_from_buses(rows: pd.DataFrame) -> pd.DataFrame:
    """Turn the columns from_bus, to_bus and circuit into ids such as 101-102-1, where there is no id."""
    if not {"from_bus", "to_bus"} <= set(rows.columns):
        return rows
    ends = rows.reindex(columns=["id", "from_bus", "to_bus", "circuit"]).astype(object).to_numpy()
    ids = [label(row[0]) or "-".join(filter(None, map(label, row[1:]))) for row in ends]
    rows = rows.drop(columns=["from_bus", "to_bus", "circuit"], errors="ignore").assign(id=ids)
    return rows if "element" in rows else rows.assign(element="branch")


def _aliases(branches: pd.DataFrame) -> dict[str, list[int]]:
    """Parallel branches without a circuit are numbered from 1, in the order of the table."""
    found: dict[str, list[int]] = defaultdict(list)
    for row, (start, end, circuit, device) in enumerate(
        branches[["from_bus", "to_bus", "circuit", "device"]].to_numpy(object)
    ):
        for pair in {f"{start}-{end}".upper(), f"{end}-{start}".upper()}:
            found[pair].append(row)
            found[f"{pair}-{str(circuit).upper() or len(found[pair])}"].append(row)
        if device:
            found.setdefault(_device_key(device), [row])
    return found


def _device_key(name: str) -> str:
    """The three buses of a transformer may come in any order."""
    *buses, circuit = name.upper().split("-")
    return "-".join([*sorted(buses), circuit]) if len(buses) == 3 else name.upper()


def resolve_branches(rows: pd.DataFrame, branches: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """Give each branch its own id. A real id always wins, and a name that fits nothing is left to be refused."""
    unknown = np.flatnonzero(
        rows["element"].isin(["branch", "part"]) & (positions(branches["branch"].unique(), rows["id"]) < 0)
    )
    if not len(unknown):
        return rows
    aliases, ids = _aliases(branches), rows["id"].to_numpy(object, copy=True)
    several: dict[int, Any] = {}
    for row in unknown.tolist():
        matches = aliases.get(_device_key(re.sub(r"\s*[-–]\s*", "-", str(ids[row]))), [])
        if len(matches) == 1:
            ids[row] = branches["branch"].iloc[matches[0]]
        elif matches:
            several[row] = branches["branch"].iloc[matches]
    origin.refuse(
        np.isin(np.arange(len(rows)), list(several)),
        lambda row: f"{ids[row]} fits the branches {listing(several[row])}. Add the circuit, as in {ids[row]}-1.",
    )
    return rows.assign(id=ids)


def branch_positions(ids: Array, branches: pd.DataFrame, wanted: Sequence[str], where: str) -> Array:
    """The place among the `ids` in service of each branch, by any of its names."""
    found = positions(ids, np.array(wanted, object))
    aliases = _aliases(branches) if (found < 0).any() else {}
    for at in np.flatnonzero(found < 0).tolist():
        name = wanted[at]
        matches = branches["branch"].iloc[aliases.get(_device_key(re.sub(r"\s*[-–]\s*", "-", name)), [])]
        if len(matches) > 1:
            raise InputError(f"{where}: {name} fits the branches {listing(matches)}. Add the circuit, as in {name}-1.")
        found[at] = positions(ids, matches)[0] if len(matches) else -1
        if found[at] < 0:
            raise InputError(f"{where}: the case has no branch {name} in service. Give its id, or FROM-TO-CIRCUIT.")
    return found
