"""A RAW or RAWX file as a case. A branch's id is from-to-circuit, and a unit's is bus-machine."""

from pathlib import Path

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.errors import listing
from rbscopf.formats.draft import RATINGS, distinct
from rbscopf.formats.psse.breakers import apply_breakers
from rbscopf.formats.psse.records import Sections, read_sections
from rbscopf.formats.psse.transformers import add_transformers

_TYPES = {1: "pq", 2: "pv", 3: "reference", 4: "isolated"}
_BUS = {"ibus": "bus", "baskv": "base_kv", "nvhi": "vmax", "nvlo": "vmin", "gl": "gs_mw", "bl": "bs_mvar"}
_BRANCH = {"id": "branch", "ibus": "from_bus", "jbus": "to_bus", "ckt": "circuit", "rpu": "r", "xpu": "x", "bpu": "b"}
_BRANCH |= {"gi": "g_from", "bi": "b_from", "gj": "g_to", "bj": "b_to"}
NO_LIMIT = 9999
_UNIT = {"id": "generator", "ibus": "bus", "pb": "pmin", "pt": "pmax", "pg": "mw", "qg": "mvar", "vs": "vm"}
_UNIT |= {"qb": "qmin", "qt": "qmax", "zx": "x_source"}


def read_raw(path: Path) -> Case:
    sections = read_sections(path)
    _give_ids(sections)
    _require_buses(sections)
    apply_breakers(sections)
    for add in (_buses, _loads, _lines, add_transformers, _switches, _multi_section_lines, _units, _dclines):
        add(sections)
    return sections.draft.case(path.stem, "a PSS/E case")


def _renamed(rows: pd.DataFrame, names: dict[str, str], *kept: str) -> pd.DataFrame:
    return rows.filter([*names, *kept, "line"]).rename(columns=names)


def _give_ids(sections: Sections) -> None:
    """Real files repeat circuit ids, and each such record is a real circuit."""
    repeated = []
    for names in (["acline", "transformer", "sysswd"], ["generator"], ["load"]):
        keys = [sections[name].filter(["ibus", "jbus", "kbus", "ckt", "machid", "loadid"]) for name in names]
        given = ["-".join(str(cell) for cell in row if cell != 0) for rows in keys for row in rows.to_numpy(object)]
        ids, first = distinct(given), 0
        repeated += [new for old, new in zip(given, ids, strict=True) if old != new]
        for name, rows in zip(names, keys, strict=True):
            sections[name]["id"] = np.array(ids[first : first + len(rows)], object)
            first += len(rows)
    sections.draft.assume(len(repeated), f"Some records repeat an id. All are kept, as in {listing(repeated, 4)}.")


def _require_buses(sections: Sections) -> None:
    known = sections["bus"]["ibus"]
    sections.origin("bus").refuse(known.duplicated(), lambda row: f"bus {known[row]} comes twice. Renumber one.")
    for name in ("load", "fixshunt", "swshunt", "generator", "acline", "sysswd", "transformer", "twotermdc", "vscdc"):
        for column, buses in sections[name].filter(regex=r"^([ijk]bus\d?|ip[ri])$").items():
            sections.origin(name).refuse(
                ~buses.isin(known) & ((buses != 0) | (column != "kbus")),
                lambda row, buses=buses: f"the case has no bus {buses[row]}. Correct the number.",  # type: ignore[misc]
            )


def _buses(sections: Sections) -> None:
    rows, draft = sections["bus"], sections.draft
    sections.origin("bus").refuse(~rows["ide"].isin(_TYPES), lambda row: "IDE must be from 1 to 4. Correct it.")
    buses = _renamed(rows, _BUS, "name", "area", "zone", "owner", "vm", "va").assign(type=rows["ide"].map(_TYPES))
    draft.tables["buses"] = buses
    fixed, switched = (sections[name][sections[name]["stat"] != 0] for name in ("fixshunt", "swshunt"))
    draft.add_at_buses("shunt", fixed["ibus"], gs_mw=fixed["gl"], bs_mvar=fixed["bl"])
    draft.add_at_buses("shunt", switched["ibus"], bs_mvar=switched["binit"])
    _switched_shunts(sections, switched[switched["modsw"] != 0])
    stations = sections["subnode"].merge(sections["sub"], on="isub").drop_duplicates("ibus").set_index("ibus")
    located = stations[(stations["lati"] != 0) & (stations["lati"].abs() <= 90)]
    if len(located):
        buses["latitude"], buses["longitude"] = buses["bus"].map(located["lati"]), buses["bus"].map(located["long"])


def _switched_shunts(sections: Sections, rows: pd.DataFrame) -> None:
    """Each block has N steps of B Mvar. MODSW 2 is a continuous control."""
    status, count, mvar = (rows[[f"{name}{n}" for n in range(1, 9)]].to_numpy(float) for name in "snb")
    blocks, now = (status != 0) * count * mvar, rows["binit"].to_numpy(float)
    step = np.where(blocks != 0, np.abs(mvar), np.inf).min(axis=1, initial=np.inf)
    step = np.where((rows["modsw"] == 2) | np.isinf(step), 0, step)
    sections.draft.add_switched_shunts(
        rows["ibus"], now - blocks.clip(None, 0).sum(axis=1), blocks.clip(0).sum(axis=1) - now, step
    )
    if len(rows):
        sections.draft.left_out.append("modsw of the switched shunts, which only a remedy moves")


def _loads(sections: Sections) -> None:
    """YQ is negative for an inductive load, where QL and IQ are positive."""
    rows, draft = sections["load"], sections.draft
    on, generating = rows["stat"] != 0, rows["dgenm"] != 0
    mw = (rows["pl"] + rows["ip"] + rows["yp"] - rows["dgenp"] * generating) * on
    mvar = (rows["ql"] + rows["iq"] - rows["yq"] - rows["dgenq"] * generating) * on
    draft.add_at_buses("load", rows["ibus"], load_mw=mw, load_mvar=mvar)
    draft.tables["load_parts"] = pd.DataFrame({"load": rows["id"], "bus": rows["ibus"], "mw": mw, "mvar": mvar})
    draft.add_varying_loads(rows["ibus"], (rows["ip"] + 1j * rows["iq"]) * on, (rows["yp"] - 1j * rows["yq"]) * on)


def _rated(rows: pd.DataFrame) -> pd.DataFrame:
    ratings = {name: rows[f"rate{at}"].clip(0) for at, name in enumerate(RATINGS, 1)}
    return _renamed(rows, _BRANCH, "name").assign(in_service=rows["stat"] != 0, **ratings)


def _lines(sections: Sections) -> None:
    sections.draft.tables["branches"] = _rated(sections["acline"])


def _switches(sections: Sections) -> None:
    rows, sets = sections["sysswd"], sections["swdratingset"].drop_duplicates("rsetnam").set_index("rsetnam")
    for column in ("rate1", "rate2", "rate3"):
        rows[column] = rows["rsetnam"].map(sets[column]).fillna(rows[column])
    sections.draft.extend("branches", _rated(rows))


def _multi_section_lines(sections: Sections) -> None:
    """Their sections share a `group`, by which a contingency list can name the whole line."""
    branches, lines = sections.draft.tables["branches"], sections["msline"]
    if lines.empty:
        return
    group: dict[int, str] = {}
    for line, dummies in zip(lines.itertuples(), lines.filter(like="dum").to_numpy(), strict=True):
        group |= dict.fromkeys(dummies[dummies > 0], f"{line.ibus}-{line.jbus}-{line.mslid}")
    ends = zip(branches["from_bus"], branches["to_bus"], strict=True)
    branches["group"] = [group.get(start) or group.get(end, "") for start, end in ends]


def _units(sections: Sections) -> None:
    rows, kinds = sections["generator"], sections["bus"].set_index("ibus")["ide"]
    units = _renamed(rows, _UNIT).assign(in_service=rows["stat"] != 0)
    for field, column in (("mbase", "mbase"), ("zr", "r_source"), ("rt", "r_step_up"), ("xt", "x_step_up")):
        units[column] = rows[field].where(rows[field] != 0)
    if sections.frequency not in (0, 60):
        units["frequency"] = sections.frequency
    unlimited = rows["id"][units["in_service"] & ((rows["pt"] == NO_LIMIT) | (rows["pb"] == -NO_LIMIT))]
    sections.draft.assume(
        len(unlimited),
        f"PT or PB is PSS/E's placeholder of {NO_LIMIT:,} MW for generator {listing(unlimited, 4)}. "
        "It is taken as a true limit, so give real ones before a dispatch or a search for limits.",
    )
    # A wind machine's reactive limits follow from its power factor; in mode 3 its Mvar are fixed by it.
    factor = rows["wpf"].abs().clip(0.01, 1)
    mvar = rows["pg"].abs() * np.sqrt(1 / factor**2 - 1)
    for mode, low, high in ((2, -mvar, mvar), (3, mvar * np.sign(rows["wpf"]), mvar * np.sign(rows["wpf"]))):
        wind = rows["wmod"] == mode
        units["qmin"], units["qmax"] = units["qmin"].mask(wind, low), units["qmax"].mask(wind, high)
    # As in PSS/E, only a generator bus regulates another, and only a load or generator bus is regulated.
    remote = (rows["ireg"] != rows["ibus"]) & rows["ireg"].map(kinds).isin([1, 2]) & (rows["ibus"].map(kinds) == 2)
    sections.draft.tables["generators"] = units.assign(regulated_bus=rows["ireg"].astype(str).where(remote, ""))


def _dclines(sections: Sections) -> None:
    """MDC 1 schedules MW and MDC 2 amperes. A VSC converter of type 2 schedules the MW that it gives its bus."""
    lines, vsc, draft = sections["twotermdc"], sections["vscdc"], sections.draft
    mw = lines["setvl"].abs() * np.where(lines["mdc"] == 2, lines["vschd"] / 1000, 1)
    ends = {"ipr": "from_bus", "ipi": "to_bus", "ibus1": "from_bus", "ibus2": "to_bus"}
    draft.extend("dclines", _renamed(lines, ends, "name").assign(mw=mw, in_service=lines["mdc"] != 0))
    mw = np.where(vsc["type1"] == 2, -vsc["dcset1"], vsc["dcset2"])
    on = (vsc["mdc"] != 0) & (vsc["type1"] != 0) & (vsc["type2"] != 0)
    draft.extend("dclines", _renamed(vsc, ends, "name").assign(mw=mw, in_service=on))
    if (table := draft.tables.get("dclines")) is not None:
        draft.tables["dclines"] = table.assign(dcline=table.index + 1, pmin=table["mw"], pmax=table["mw"])
        draft.assume(
            table["in_service"].to_numpy(bool),
            "DC lines hold their schedules, with no loss and no Mvar. To let the market dispatch one, change its "
            "pmin and pmax in a scenario or a converted case.",
        )
