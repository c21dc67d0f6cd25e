"""PSS/E and PowerWorld cases, and PSS/E contingency lists."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.columns import Origin, label, positions
from rbscopf.errors import InputError
from rbscopf.formats import adapter, psse
from rbscopf.formats.text import read_text

# The field of a three-winding transformer's status, and the winding that each status takes out.
_STATUS, _WINDING_OUT = 11, {"2": 1, "3": 2, "4": 0}


def read_raw(path: Path) -> Case:
    """A branch's id is from-to-circuit, and a unit's is bus-machine."""
    scan = psse.scan(path, read_text(path))
    network, warnings = adapter.parse(path, scan.text, "psse")
    draft, sections = adapter.draft(path, network), scan.sections
    lines, units = sections["BRANCH"] + sections["TRANSFORMER"], sections["GENERATOR"]
    for table, records in (("buses", sections["BUS"]), ("branches", lines), ("generators", units)):
        _require_all(path, table, len(draft.tables[table]), len(records))
        draft.origins[table] = scan.origin(records)
    _require_all(path, "three-winding transformers", len(network.transformers_3w), len(sections["THREE-WINDING"]))
    _require_all(path, "loads", len(network.loads), len(sections["LOAD"]))
    branches, circuits = draft.tables["branches"], [row.field(2) for row in sections["BRANCH"]]
    branches["circuit"] = circuits + [row.field(3) for row in sections["TRANSFORMER"]]
    branches["branch"] = ["-".join(map(str, row)) for row in branches[["from_bus", "to_bus", "circuit"]].to_numpy()]
    draft.tables["buses"]["name"] = [row.field(1, "") for row in sections["BUS"]]
    draft.tables["generators"]["generator"] = [f"{row.field(0)}-{row.field(1)}" for row in units]
    draft.extend("branches", [_switch(path, row) for row in sections["SYSTEM SWITCHING DEVICE"]])
    for row, own in zip(sections["THREE-WINDING"], network.transformers_3w, strict=True):
        device, status = (
            "-".join([*(str(winding["bus"]) for winding in own["windings"]), row.field(3)]),
            row.field(_STATUS),
        )
        windings = [
            _winding(winding, status != "0" and _WINDING_OUT.get(status) != at)
            for at, winding in enumerate(own["windings"])
        ]
        draft.add_star(device, windings, [complex(z["r"], z["x"]) for z in own["z"]], status != "0")
    draft.left_out += [
        f"{len(sections[name])} {name.lower()} records" for name in psse.LEFT_OUT if sections[name]
    ] + warnings[:5]
    return draft.case(path.stem, "a PSS/E case, which holds no costs")


def _require_all(path: Path, kind: str, read: int, listed: int) -> None:
    if read != listed:
        raise InputError(f"{path}: only {read} of its {listed} {kind} could be read. Save it again from PSS/E.")


def _winding(winding: dict[str, Any], in_service: bool) -> dict[str, Any]:
    names = {"bus": "from_bus", "tap": "tap", "shift": "shift", "rate_a": "normal", "rate_b": "lte", "rate_c": "ste"}
    return {ours: winding[theirs] for theirs, ours in names.items()} | {"in_service": in_service}


def _switch(path: Path, row: psse.Record) -> dict[str, Any]:
    try:
        start, end, (x, normal, lte, ste) = (
            int(row.field(0)),
            int(row.field(1)),
            (float(row.field(at, "0")) for at in range(3, 7)),
        )
    except ValueError:
        raise InputError(
            f"{path}, line {row.line}: a switching device needs two buses, a circuit and numbers. Correct it."
        ) from None
    ends = {"branch": f"{start}-{end}-{row.field(2)}", "from_bus": start, "to_bus": end, "circuit": row.field(2)}
    return ends | {"x": x, "normal": normal, "lte": lte, "ste": ste, "in_service": row.field(16) != "0"}


def read_powerworld(path: Path) -> Case:
    text = read_text(path)
    bare = re.sub(r'"[^"\n]*+"|//.*', "", text)
    if bare.count("{") != bare.count("}") or not bare.rstrip().endswith("}"):
        raise InputError(
            f"{path}, line {text.count(chr(10)) + 1}: a block is never closed. The file is cut short; get a whole copy."
        )
    network, warnings = adapter.parse(path, text, "powerworld")
    draft = adapter.draft(path, network)
    if len(draft.tables["buses"]) > 1 and draft.tables["branches"].empty:
        raise InputError(
            f"{path}: there are no branches. The file may be cut short; save the whole network as an auxiliary file."
        )
    for number, own in enumerate(network.transformers_3w, 1):
        windings = [_winding(winding, own["in_service"]) for winding in own["windings"]]
        draft.add_star(f"3w{number}", windings, [complex(z["r"], z["x"]) for z in own["z"]], own["in_service"])
    draft.left_out += warnings[:5]
    return draft.case(path.stem, "a PowerWorld case")


def read_con(path: Path, case: Case) -> tuple[pd.DataFrame, Origin]:
    """A .con file has no probabilities, so they are NaN."""
    text = read_text(path).replace("\xa0", " ")  # no-break spaces, as pasted from a page
    words = [(number, line.split()[0].upper()) for number, line in enumerate(text.split("\n"), 1) if line.split()]
    for number, word in words:
        if word in ("SINGLE", "DOUBLE", "SKIP"):
            raise InputError(f"{path}, line {number}: rules for whole subsystems are not read. List each contingency.")
    starts, found = [number for number, word in words if word == "CONTINGENCY"], adapter.contingency_actions(path, text)
    if not starts or len(found) != len(starts) or sum(word == "END" for _, word in words) <= len(starts):
        raise InputError(f"{path}: each contingency, and then the file, must close with END. It may be cut short.")
    branches, units, rows, lines = case.branches, case.generators, [], []
    for line, (name, actions) in zip(starts, found, strict=True):
        for action in actions:
            elements = _tripped(action, branches, units)
            if elements is None:
                raise InputError(f"{path}, line {line}: {' '.join(action.split())!r} is not an outage. Remove it.")
            rows += [(name, *element) for element in elements]
            lines += [line] * len(elements)
    listed = pd.DataFrame(rows, columns=["contingency", "element", "id"]).assign(probability=np.nan)
    first = ~listed.duplicated().to_numpy()
    return listed[first], Origin(str(path), np.array(lines, int)[first])


def _tripped(action: str, branches: pd.DataFrame, units: pd.DataFrame) -> list[tuple[str, Any]] | None:
    """Ids by buses and circuit, which the case resolves or refuses."""
    buses, last = re.findall(r"BUS\s+(\d+)", action), action.split()[-1].strip("'\"")
    if not buses:
        return None
    if re.match("OPEN (LINE|THREEWINDING)", action):
        return [("branch", "-".join([*buses, last]))]
    if machine := re.match(r"REMOVE MACHINE (\S+)", action):
        name, there = f"{buses[0]}-{machine[1].strip(chr(39))}", units["generator"][units["bus"].map(label) == buses[0]]
        # In a case without machine ids, they count the units at the bus.
        counted = (
            positions(units["generator"], [name])[0] < 0 and machine[1].isdigit() and 0 < int(machine[1]) <= len(there)
        )
        return [("generator", there.iloc[int(machine[1]) - 1] if counted else name)]
    if action.startswith("DISCONNECT BUS"):
        touching = (branches["from_bus"].map(label) == buses[0]) | (branches["to_bus"].map(label) == buses[0])
        return [("branch", name) for name in branches["branch"][touching]] or [("branch", f"at bus {buses[0]}")]
    return None
