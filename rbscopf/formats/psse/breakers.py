"""Substations: open breakers split a bus, or cut an element off from it."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rbscopf.errors import listing
from rbscopf.formats.psse.records import Sections

# For each type of terminal: the sections that it may be in, with their columns of buses and of the id.
_BRANCHES = [("acline", "ibus jbus", "ckt"), ("sysswd", "ibus jbus", "ckt"), ("transformer", "ibus jbus kbus", "ckt")]
_EQUIPMENT = {
    "L": [("load", "ibus", "loadid")],
    "F": [("fixshunt", "ibus", "shntid")],
    "M": [("generator", "ibus", "machid")],
    "S": [("swshunt", "ibus", "shntid")],
    "D": [("twotermdc", "ipr ipi", "name")],
    "V": [("vscdc", "ibus1 ibus2", "name")],
    "B": _BRANCHES,
}
ISOLATED = 4


def apply_breakers(sections: Sections) -> None:
    """A bus's largest live part keeps its number. Each other part gets a new one, and is isolated if it is dead."""
    nodes, terminals = sections["subnode"], sections["subterm"].copy()
    if nodes.empty or terminals.empty:
        return
    part = dict(zip(zip(nodes["isub"], nodes["inode"], strict=True), _parts(sections), strict=True))
    terminals["type"] = terminals["type"].str.upper().replace({"2": "B", "3": "B"})
    terminals["part"] = [part.get(key, np.nan) for key in zip(terminals["isub"], terminals["inode"], strict=True)]
    sections.origin("subterm").refuse(
        terminals["part"].isna(), lambda row: f"its substation has no node {terminals['inode'][row]}. Correct it."
    )
    buses, places, added, split = sections["bus"].set_index("ibus", drop=False), _places(sections), [], []
    number = int(buses.index.max())
    for bus, own in terminals[terminals["ibus"].isin(buses.index)].groupby("ibus"):
        if own["part"].nunique() == 1 and own["part"].iloc[0] >= 0:
            continue
        split.append(bus)
        ranked = sorted(own.groupby("part"), key=lambda item: (item[0] < 0, not _is_live(item[1]), -len(item[1])))
        for label, rows in ranked[int(ranked[0][0] >= 0) :]:
            number += 1
            home = buses.loc[[bus]].iloc[0].to_dict()
            kind = min(home["ide"], 2) if label >= 0 and _is_live(rows) and home["ide"] != ISOLATED else ISOLATED
            added.append(home | {"ibus": number, "ide": kind, "gl": 0.0, "bl": 0.0})
            for terminal in rows.itertuples():
                _move(sections, places, terminal, number)
    if added:
        sections.tables["bus"] = pd.concat([sections["bus"], pd.DataFrame(added)], ignore_index=True)
        sections.draft.assumed.append(
            f"Open breakers split bus {listing(split)}. The parts that they cut off are the buses from "
            f"{added[0]['ibus']} up, and those that are dead are left out with what is on them."
        )


def _parts(sections: Sections) -> Any:
    """By node, the part that closed breakers join it to; -1 if the node is out of service."""
    nodes, breakers = sections["subnode"], sections["subswd"]
    row = {key: at for at, key in enumerate(zip(nodes["isub"], nodes["inode"], strict=True))}
    start, end = (
        np.array([row.get(key, -1) for key in zip(breakers["isub"], breakers[side], strict=True)], int)
        for side in ("inode", "jnode")
    )
    sections.origin("subswd").refuse((start < 0) | (end < 0), lambda _: "its substation lacks that node. Correct it.")
    live, bus = nodes["stat"].to_numpy() != 0, nodes["ibus"].to_numpy()
    closed = (breakers["stat"].to_numpy() != 0) & live[start] & live[end]
    if (closed & (bus[start] != bus[end])).any():
        sections.draft.left_out.append("the substation breakers that join two different buses")
    closed &= bus[start] == bus[end]
    graph = sparse.csr_matrix((np.ones(closed.sum()), (start[closed], end[closed])), (len(nodes),) * 2)
    return np.where(live, connected_components(graph, directed=False)[1], -1)


def _is_live(terminals: pd.DataFrame) -> bool:
    return len(terminals) > 1 and bool(terminals["type"].isin(["B", "D", "V"]).any())


def _key(kind: str, bus: int, others: list[int], name: str) -> tuple[Any, ...]:
    return kind, bus, frozenset(filter(None, others)) if kind == "B" else None, name.upper()


def _places(sections: Sections) -> dict[tuple[Any, ...], list[tuple[str, int, str]]]:
    """Where each terminal's bus number stands: a section, a row and a column."""
    places = defaultdict(list)
    for kind, homes in _EQUIPMENT.items():
        for section, columns, name in homes:
            rows = sections[section]
            for row, (label, *buses) in enumerate(rows[[name, *columns.split()]].itertuples(index=False)):
                for at, column in enumerate(columns.split()):
                    places[_key(kind, buses[at], buses[:at] + buses[at + 1 :], label)].append((section, row, column))
    return places


def _move(sections: Sections, places: dict[Any, list[tuple[str, int, str]]], terminal: Any, bus: int) -> None:
    found = places.get(_key(terminal.type, terminal.ibus, [terminal.jbus, terminal.kbus], terminal.eqid))
    if found:
        section, row, column = found.pop(0)
        sections[section].loc[row, column] = bus
