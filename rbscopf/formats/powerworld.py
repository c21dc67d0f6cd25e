"""PowerWorld auxiliary files. powerio reads the network, and a scan of the file names all that it passes over."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.errors import InputError, listing
from rbscopf.formats.draft import Draft, star_impedances
from rbscopf.formats.text import read_text

_KINDS = {"PQ": "pq", "PV": "pv", "REF": "reference", "ISOLATED": "isolated"}
_RATED = {"rate_a": "normal", "rate_b": "lte", "rate_c": "ste", "tap": "tap", "shift": "shift"}
_BUS = {"id": "bus", "kind": "type"} | {name: name for name in ("area", "zone", "base_kv", "vm", "va", "vmin", "vmax")}
_BRANCH = {"from_id": "from_bus", "to_id": "to_bus", **_RATED}
_BRANCH |= {name: name for name in ("name", "r", "x", "b", "angmin", "angmax", "in_service")}
_UNIT = {"pg": "mw", "qg": "mvar", "vg": "vm"}
_UNIT |= {name: name for name in ("bus", "pmin", "pmax", "qmin", "qmax", "in_service")}

# The fields that powerio reads, under their old and their concise names. The tests hold each to that.
READ = {
    "bus": "BusNum Number BusName Name BusNomVolt NomkV BusPUVolt Vpu BusAngle Vangle AreaNum AreaNumber ZoneNum "
    "ZoneNumber BusVMax BusVMin BusVoltLimHigh:1 BusVoltLimLow:1 LimitHighA LimitLowA BusCat BusSlack Slack",
    "load": "BusNum LoadMW LoadMVR LoadSMW SMW LoadIMW IMW LoadZMW ZMW LoadSMVR SMvar LoadIMVR IMvar LoadZMVR ZMvar "
    "LoadStatus Status",
    "shunt": "BusNum ShuntMW SSNMW MWNom ShuntMVR SSNMVR MvarNom ShuntStatus SSStatus Status",
    "gen": "BusNum GenMW GenMWSetPoint MWSetPoint GenMVR GenMvrSetPoint MvarSetPoint GenMWMax MWMax GenMWMin MWMin "
    "GenMVRMax MvarMax GenMVRMin MvarMin GenVoltSet VoltSet GenStatus Status GenCostModel GenFuelCost GenFixedCost "
    "GenIOB GenIOC GenIOD",
    "branch": "BusNum BusNum:1 BusNumFrom BusNumTo LineR LineR:1 R Rxfbase LineX LineX:1 X Xxfbase LineC LineC:1 B "
    "Bxfbase LineAMVA LineAMVA:1 LineAMVA:2 LineBMVA LineCMVA LimitMVAA LimitMVAB LimitMVAC LineTap LineTap:1 "
    "Tapxfbase LineXFRatio LinePhase Phase LineStatus Status",
}
READ["transformer"] = READ["branch"]
# Labels, places, owners and bases of machines, which move no power.
_HARMLESS = re.compile(
    r"(.*(name|name_nomvolt|label|labels|id|circuit|length|latitude|longitude|devicetype|fueltype|unittype)|"
    r"(own|area|zone|sub|ba|custom|memo|data|emsl).*|(gen)?mvabase|linexfmr|linemeter|meteredend)(:\d+)?"
)
_HARMLESS_OBJECTS = re.compile(
    r"area|zone|owner|substation|superarea|balancingauthority|pwcaseinformation|datamaintainer|.*options.*|custom.*"
)
_TAPS = ("linetap", "linetap:1", "tapxfbase", "linexfratio")
_USUAL: dict[str, Any] = dict.fromkeys(("xfmvabase", "genrmpct", "regfactor", "genparfac"), 100)
_USUAL |= dict.fromkeys(("xffixedtap", "xffixedtap:1", "tapfixedfrom", "tapfixedto", *_TAPS), 1)
_USUAL |= dict.fromkeys(("genavrable", "avr", "genagcable", "agc", "linemonele", "monitor", "busmonele"), "yes")
_USUAL |= {
    "linexftype": "fixed",
    "controltype": "fixed",
    "sscmode": "fixed",
    "shuntmode": "fixed",
    "busstatus": "connected",
}
_BLOCK = re.compile(
    r"^[ \t]*+(?:DATA\s*+\w*+\s*+\(\s*+(\w++)\s*+,\s*+\[([^\[\]]*+)\]|(\w++)\s*+\(([^()]*+)\))", re.M | re.I
)


def read_powerworld(path: Path) -> Case:
    """Branches and units are numbered in the order of the file."""
    text = read_text(path)
    plain = re.sub(r'("[^"\n]*+")|//.*', lambda match: re.sub(r"[{}()]", "_", match[1] or ""), text)
    if plain.count("{") != plain.count("}") or not plain.rstrip().endswith("}"):
        raise InputError(
            f"{path}, line {text.count(chr(10)) + 1}: a block is never closed. The file is cut short; get a whole copy."
        )
    draft = _draft(path, _network(path, text))
    if len(draft.tables["buses"]) > 1 and draft.tables["branches"].empty:
        raise InputError(
            f"{path}: there are no branches. The file may be cut short; save the whole network as an auxiliary file."
        )
    _name_unread(draft, plain)
    return draft.case(path.stem, "a PowerWorld case")


def _network(path: Path, text: str) -> Any:
    """powerio is given text, since it refuses files that are not UTF-8."""
    try:
        import powerio
    except ImportError:
        raise InputError(
            f'{path}: reading this needs powerio. In the rbscopf folder, run: pip install ".[formats]"'
        ) from None
    try:
        network = powerio.parse(io.StringIO(text), format="powerworld", name=path.name).value
    except (powerio.PowerIOError, ValueError) as error:
        line = re.search(r"line (\d+)", str(error))
        value = re.search(r"field `?([\w:]+)", str(error))
        where = f"{path}, line {line[1]}" if line else path
        what = f"a value of {value[1]}" if value else "its network"
        raise InputError(
            f"{where}: {what} cannot be read. Each record needs a value for every field in its block's heading, "
            "and buses that the case has. Correct it, or save the case again from PowerWorld."
        ) from None
    if not isinstance(network, powerio.BalancedNetwork):
        raise InputError(f"{path}: this is not a single balanced network. Give one.")
    return network


def _frame(records: list[dict[str, Any]], names: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(records, columns=list(names)).rename(columns=names)


def _draft(path: Path, network: Any) -> Draft:
    buses, branches, units = (
        _frame(*own) for own in ((network.buses, _BUS), (network.branches, _BRANCH), (network.generators, _UNIT))
    )
    buses["type"] = buses["type"].map(_KINDS)
    branches["branch"], units["generator"] = branches.index + 1, units.index + 1
    units[POLYNOMIAL], curves = _costs(path, network.generators)
    tables = {"buses": buses, "branches": branches, "generators": units, "cost_curves": curves}
    draft = Draft(str(path), network.base_mva, tables)
    loads, shunts = (
        pd.DataFrame([own for own in records if own["in_service"]], columns=["bus", *columns])
        for records, columns in ((network.loads, "pq"), (network.shunts, "gb"))
    )
    draft.add_at_buses("load", loads["bus"], load_mw=loads["p"], load_mvar=loads["q"])
    draft.add_at_buses("shunt", shunts["bus"], gs_mw=shunts["g"], bs_mvar=shunts["b"])
    for number, own in enumerate(network.transformers_3w, 1):
        windings = _frame(own["windings"], {"bus": "from_bus", **_RATED}).assign(in_service=own["in_service"])
        z = np.array(star_impedances([complex(pair["r"], pair["x"]) for pair in own["z"]]))
        draft.add_star(f"3w{number}", windings.assign(r=z.real, x=z.imag).to_dict("records"))
    return draft


def _costs(source: object, units: list[dict[str, Any]]) -> tuple[np.ndarray, pd.DataFrame]:
    terms, points = np.full((len(units), 3), np.nan), []
    for row, cost in enumerate(unit["cost"] for unit in units):
        if cost and cost["model"] == 1:
            points += [(row + 1, *point) for point in np.reshape(cost["coeffs"], (-1, 2))]
        elif cost and any(cost["coeffs"][:-3]):
            raise InputError(
                f"{source}: the cost of generator {row + 1} is cubic or higher. Give a quadratic or piecewise one."
            )
        elif cost:
            terms[row] = np.append(cost["coeffs"][::-1], [0, 0, 0])[:3]
    return terms, pd.DataFrame(points, columns=["generator", "mw", "cost"])


def _name_unread(draft: Draft, text: str) -> None:
    others = []
    for kind, rows, inner in _blocks(text):
        if kind.lower() in READ:
            read = READ[kind.lower()].lower().split()
            known = [name for name in rows if name.lower() in read or _HARMLESS.fullmatch(name.lower())]
            known += [
                name for name in ("GenRegNum", "RegBusNum") if name in rows and rows[name].equals(rows.get("BusNum"))
            ]
            known = [name for name in known if name not in _untyped_taps(draft, kind, rows)]
            draft.name_unread(f"{kind} records", rows, known, {name: _USUAL.get(name.lower()) for name in rows})
            others += [f"{name} of {kind}" for name in inner]
        elif len(rows) and not _HARMLESS_OBJECTS.fullmatch(kind.lower()):
            others.append(kind)
    if others:
        draft.left_out.append(f"the records {listing(dict.fromkeys(others), 40)}")


def _untyped_taps(draft: Draft, kind: str, rows: pd.DataFrame) -> list[str]:
    """powerio takes a tap only from a record that is marked as a transformer. Returns the fields that stay unread."""
    names, branches = [name for name in rows if name.lower() in _TAPS], draft.tables["branches"]
    if kind.lower() != "branch" or not names or "branchdevicetype" in rows.columns.str.lower():
        return []
    taps = pd.to_numeric(rows[names[0]], errors="coerce")
    if len(rows) != len(branches) or taps.isna().any():
        return names
    branches["tap"] = taps
    return []


def _blocks(text: str) -> Iterator[tuple[str, pd.DataFrame, list[str]]]:
    """Each block's kind of object, its records, and the kinds of subdata within them."""
    for piece in text.split("}"):
        head, _, body = piece.partition("{")
        if not (match := _BLOCK.search(head)):
            continue
        names = list(dict.fromkeys(re.findall(r"[\w:]+", match[2] or match[4] or "")))
        inner, kept, depth = [], [], 0
        for line in body.split("\n"):
            tag = re.match(r"\s*+<(/?)SUBDATA\s*+(\w*+)", line, re.I)
            if tag:
                depth = 0 if tag[1] else 1
                name = tag[2]
            elif depth and line.strip():
                inner.append(name)
            elif not depth:
                kept += [quoted or bare for quoted, bare in re.findall(r'"((?:[^"]|"")*+)"|([^\s,]++)', line)]
        count = len(kept) // max(1, len(names))
        cells = np.array(kept[: count * len(names)], object).reshape(count, len(names))
        yield (
            match[1] or match[3],
            pd.DataFrame(cells, columns=names).replace(r"^\s*-?0*\.?0*\s*$", "0", regex=True),
            inner,
        )
