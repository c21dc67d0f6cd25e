"""A case as a MATPOWER file, with a list of what that format cannot hold."""

import re

import numpy as np
import pandas as pd

from rbscopf.case.case import Case, particulars, shared_table
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.columns import positions
from rbscopf.case.curves import cost_points
from rbscopf.case.schema import TABLES
from rbscopf.errors import listing
from rbscopf.formats.matpower import BUS_TYPES

_KEPT = {
    "buses": "bus name type load_mw gs_mw area zone base_kv load_mvar bs_mvar vm va vmin vmax",
    "branches": "branch name from_bus to_bus x r b tap shift normal lte ste angmin angmax in_service",
    "generators": "generator name bus pmin pmax committed ramp_mw_per_min in_service mw mvar qmin qmax vm "
    + "startup_cost shutdown_cost mbase "
    + " ".join(POLYNOMIAL),
}
WRITTEN = "% Written by rbscopf."
_WHOLE = ("cost_curves", "offers", "dclines", "interfaces", "interface_branches")


def matpower_text(case: Case, name: str) -> tuple[str, list[str]]:
    buses, branches, units = case.buses, case.branches, case.generators
    lost = _lost(case)
    numbers = _numbers(buses["bus"], "bus", lost)

    def bus(ids: pd.Series) -> np.ndarray:
        return numbers[positions(buses["bus"], ids)]

    buses = buses.fillna({"load_mvar": 0, "bs_mvar": 0, "vm": 1, "va": 0, "base_kv": 0, "vmax": 1.1, "vmin": 0.9})
    units = units.fillna({"mw": 0, "mvar": 0, "qmax": 0, "qmin": 0, "vm": 1, "ramp_mw_per_min": 0})
    kinds, ramp = buses["type"].map({word: code for code, word in BUS_TYPES.items()}), units["ramp_mw_per_min"]
    area, zone = (_numbers(buses[column], column, lost) for column in ("area", "zone"))
    b, u, r, on = buses, units, branches, units["in_service"] & units["committed"]
    tables = {
        "bus": [
            numbers,
            kinds,
            b.load_mw,
            b.load_mvar,
            b.gs_mw,
            b.bs_mvar,
            area,
            b.vm,
            b.va,
            b.base_kv,
            zone,
            b.vmax,
            b.vmin,
        ],
        "gen": [
            bus(u.bus),
            u.mw,
            u.mvar,
            u.qmax,
            u.qmin,
            u.vm,
            u.mbase.fillna(case.base_mva),
            on,
            u.pmax,
            u.pmin,
            *[0] * 6,
            ramp,
            10 * ramp,
            30 * ramp,
            0,
            0,
        ],
        "branch": [
            bus(r.from_bus),
            bus(r.to_bus),
            r.r,
            r.x,
            r.b,
            r.normal,
            r.lte,
            r.ste,
            r.tap,
            r["shift"],
            r.in_service,
            r.angmin,
            r.angmax,
        ],
    }
    if len(d := case.dclines):
        tables["dcline"] = [
            bus(d.from_bus),
            bus(d.to_bus),
            d.in_service,
            d.mw.fillna(0),
            0,
            0,
            0,
            1,
            1,
            d.pmin,
            d.pmax,
            0,
            0,
            0,
            0,
            d.loss_mw,
            d.loss_rate,
        ]
        tables["dclinecost"] = [2, 0, 0, 2, d.cost_linear, 0]
    matrices = {field: np.column_stack(np.broadcast_arrays(*columns)) for field, columns in tables.items()}
    matrices |= _costs(case, lost) | _interfaces(case, lost)
    lines = [
        f"function mpc = {re.sub(r'^(?![A-Za-z])', 'case_', re.sub(r'[^A-Za-z0-9]', '_', name))}",
        WRITTEN,
        *(f"% {line}" for line in particulars(case).get("credit", "").splitlines()),
        "mpc.version = '2';",
    ]
    lines += [f"mpc.baseMVA = {case.base_mva!r};", *(_matrix(field, values) for field, values in matrices.items())]
    for field, frame, key in (("bus", buses, "bus"), ("gen", units, "generator"), ("branch", branches, "branch")):
        renumbered = not np.array_equal(frame[key], numbers if key == "bus" else np.arange(1, len(frame) + 1))
        lost += [f"the {key} ids, which become row numbers"] * (renumbered and key != "bus")
        names = frame["name"].mask((frame["name"] == "") & renumbered, frame[key].astype(str))
        if (names != "").any():
            quoted = ("\t'" + " ".join(str(word).split()).replace("'", "''") + "';\n" for word in names)
            lines.append(f"mpc.{field}_name = {{\n{''.join(quoted)}}};")
    return "\n".join(lines) + "\n", lost


def _lost(case: Case) -> list[str]:
    lost = [f"the table {name}" for name in TABLES if name not in (*_KEPT, *_WHOLE) and len(shared_table(case, name))]
    for name, kept in _KEPT.items():
        frame, defaults = getattr(case, name), {column.name: column.default for column in TABLES[name].columns}
        others = frame.columns.difference(kept.split(), sort=False)
        used = [column for column in others if (frame[column].notna() & (frame[column] != defaults.get(column))).any()]
        lost += [f"{listing(used)} of the {name}"] * bool(used)
    lost += ["which units are merely not committed"] * (not case.generators["committed"].all())
    return lost + [f"the settings {listing(case.settings, 20)}"] * bool(case.settings)


def _numbers(ids: pd.Series, kind: str, lost: list[str]) -> np.ndarray:
    if ids.dtype.kind == "i" and (ids >= (kind == "bus")).all():
        return ids.to_numpy()
    lost.append(f"the {kind} ids, which become numbers from 1")
    return pd.factorize(ids)[0] + 1


def _costs(case: Case, lost: list[str]) -> dict[str, np.ndarray]:
    units = case.generators
    curves, terms = cost_points(case, units), units[POLYNOMIAL].to_numpy()
    unknown = np.isnan(terms).all(axis=1) & ~np.isin(np.arange(len(units)), list(curves))
    if (unknown & (units["pmin"] < units["pmax"]) & units["in_service"]).any():
        lost += ["all costs, since some units have none"] * (not unknown.all())
        return {}
    rows = []
    for g, (constant, linear, quadratic) in enumerate(np.nan_to_num(terms)):
        points = np.column_stack([curves[g][0], curves[g][1] + constant]).ravel() if g in curves else None
        switching = units["startup_cost"][g], units["shutdown_cost"][g]
        if points is None:
            rows.append([2, *switching, 3, quadratic, linear, constant])
        else:
            rows.append([1, *switching, len(points) // 2, *points])
    width = max(map(len, rows), default=0)
    return {"gencost": np.array([row + [0] * (width - len(row)) for row in rows])} if rows else {}


def _interfaces(case: Case, lost: list[str]) -> dict[str, np.ndarray]:
    limits, parts = case.interfaces, case.interface_branches
    weighted = parts["interface"][parts["weight"].abs() != 1].unique()
    lost += [f"the interfaces {listing(weighted)}, whose weights are not 1 or -1"] * bool(len(weighted))
    limits, parts = limits[~limits["interface"].isin(weighted)], parts[~parts["interface"].isin(weighted)]
    if limits.empty:
        return {}
    numbers = _numbers(limits["interface"], "interface", lost)
    signed = parts["weight"] * (positions(case.branches["branch"], parts["branch"]) + 1)
    return {
        "if.map": np.column_stack([numbers[positions(limits["interface"], parts["interface"])], signed]),
        "if.lims": np.column_stack([numbers, limits["min_mw"], limits["max_mw"]]),
    }


def _matrix(field: str, values: np.ndarray) -> str:
    rows = ("\t" + "\t".join(repr(x).removesuffix(".0") for x in row) + ";\n" for row in values.astype(float).tolist())
    return f"mpc.{field} = [\n{''.join(rows).replace('inf', 'Inf')}];"
