"""PyPSA networks: a CSV folder, or a live network, which is first written as one.

The tables are read directly. powerio would drop their names, s_max_pu and series.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.columns import Origin, conform
from rbscopf.case.schema import INF, Column, Table
from rbscopf.errors import InputError, listing
from rbscopf.formats.adapter import Draft
from rbscopf.formats.table import read_table

BASE_MVA = 100.0
_BRANCH = {"bus0": None, "bus1": None, "x": 0.0, "r": 0.0, "s_nom": 0.0, "s_nom_opt": 0.0, "s_max_pu": 1.0, "type": ""}
_SIZED = {
    "p_nom": 0.0,
    "p_nom_opt": 0.0,
    "p_nom_extendable": False,
    "p_min_pu": 0.0,
    "p_max_pu": 1.0,
    "marginal_cost": 0.0,
}
# The columns that are used, with PyPSA's defaults, which it leaves out of its files.
_COLUMNS: dict[str, dict[str, Any]] = {
    "buses": {"v_nom": 1.0, "x": 0.0, "y": 0.0, "carrier": "AC", "control": "PQ"},
    "lines": _BRANCH | {"s_nom_extendable": False},
    "transformers": _BRANCH | {"s_nom_extendable": False, "tap_ratio": 1.0, "phase_shift": 0.0},
    "generators": {"bus": None, "sign": 1.0, "marginal_cost_quadratic": 0.0, "committable": False, "p_set": np.nan}
    | _SIZED,
    "links": {"bus0": None, "bus1": None, "bus2": "", "efficiency": 1.0} | _SIZED,
    "loads": {"bus": None, "p_set": 0.0, "sign": -1.0},
}
_SERIES = ("loads-p_set", "generators-p_max_pu", "generators-p_min_pu")
_INPUTS = ("marginal_cost", "s_max_pu", "efficiency", "p_max_pu", "p_min_pu", "p_set")
_LEFT_OUT = ("storage_units", "stores", "global_constraints", "shunt_impedances", "processes")


def is_pypsa_folder(folder: Path) -> bool:
    return (folder / "buses.csv").is_file() and (folder / "network.csv").is_file()


def read_live(network: Any, source: object) -> Case:
    copied = network.copy()
    copied.calculate_dependent_values()  # gives lines and transformers of a standard type their impedance
    copied.lines["type"] = copied.transformers["type"] = ""
    with tempfile.TemporaryDirectory() as folder:
        copied.export_to_csv_folder(folder)
        return read_folder(Path(folder), str(source))


def read_netcdf(path: Path) -> Case:
    try:
        import pypsa
    except ImportError:
        raise InputError(f"{path}: reading this needs PyPSA. Run: pip install pypsa") from None
    try:
        network = pypsa.Network(path.resolve())
    except Exception as error:  # whatever its file libraries raise
        raise InputError(f"{path}: PyPSA cannot open this ({error}). Save it again.") from None
    return read_live(network, path)


def _read(folder: Path, name: str, source: str | None) -> tuple[pd.DataFrame, Origin]:
    kinds: dict[type, Any] = {type(None): "id", float: "number", bool: "switch", str: "text"}
    columns = [
        Column(key, kinds[type(value)], value, infinite=True)
        for key, value in {"name": None, "active": True, **_COLUMNS[name]}.items()
    ]
    table, path = Table(name, ("name",), tuple(columns)), folder / f"{name}.csv"
    frame, origin = read_table(path, table, []) if path.exists() else (pd.DataFrame(), Origin(str(path)))
    origin = Origin(f"{source}, {name}") if source else origin
    return conform(table, frame, origin), origin


def _capacity(rows: pd.DataFrame, size: str, origin: Origin) -> pd.Series:
    """A capacity that PyPSA may extend is taken as it was last optimised."""
    extendable = rows[f"{size}_extendable"]
    if extendable.any() and not rows[f"{size}_opt"].any():
        origin.refuse(
            extendable, lambda row: f"its {size} is still to be chosen. Optimise the network first, or fix it."
        )
    return rows[f"{size}_opt"].where(extendable, rows[size])


def read_folder(folder: Path, source: str | None = None) -> Case:
    read = {name: _read(folder, name, source) for name in _COLUMNS}
    buses, units, links, loads = (read[name][0] for name in ("buses", "generators", "links", "loads"))
    read["generators"][1].refuse(units["sign"] != 1, lambda row: "its sign is not 1. Give it negative limits instead.")
    read["links"][1].refuse(links["bus2"] != "", lambda row: "a link with more than two buses is not read. Remove it.")
    read["loads"][1].refuse(
        ~loads["bus"].isin(buses["name"]), lambda row: f"there is no bus {loads['bus'][row]}. Correct it."
    )
    located, size, carried = (
        buses[["x", "y"]].any().any() and buses["y"].abs().max() <= 90,
        _capacity(units, "p_nom", read["generators"][1]),
        _capacity(links, "p_nom", read["links"][1]),
    )
    drawn = -loads["sign"] * loads["active"]
    tables = {
        "buses": pd.DataFrame(
            {
                "bus": buses["name"],
                "base_kv": buses["v_nom"],
                "type": np.where(buses["control"] == "Slack", "reference", "pq"),
            }
        ),
        "branches": _branches(read),
        "generators": pd.DataFrame(
            {"generator": units["name"], "bus": units["bus"], "in_service": units["active"]}
        ).assign(
            pmin=units["p_set"].fillna(size.clip(None, 1e7) * units["p_min_pu"]),
            pmax=units["p_set"].fillna(size * units["p_max_pu"]),
            cost_linear=units["marginal_cost"],
            cost_quadratic=units["marginal_cost_quadratic"],
        ),
        "dclines": pd.DataFrame(
            {"dcline": links["name"], "from_bus": links["bus0"], "to_bus": links["bus1"], "in_service": links["active"]}
        ).assign(
            pmin=carried * links["p_min_pu"],
            pmax=carried * links["p_max_pu"],
            loss_rate=1 - links["efficiency"],
            cost_linear=links["marginal_cost"],
        ),
    }
    tables["buses"]["load_mw"] = buses["name"].map((drawn * loads["p_set"]).groupby(loads["bus"]).sum()).fillna(0)
    tables["buses"] = tables["buses"].assign(**{"longitude": buses["x"], "latitude": buses["y"]} if located else {})
    draft = Draft(
        source or str(folder),
        BASE_MVA,
        tables,
        origins={"buses": read["buses"][1], "generators": read["generators"][1]},
    )
    _add_series(draft, folder, loads.assign(drawn=drawn), units.assign(size=size))
    draft.left_out += [name.replace("_", " ") for name in _LEFT_OUT if (folder / f"{name}.csv").exists()]
    draft.left_out += [f"the commitment of {listing(units['name'][units['committable']], 3)}, taken as on"] * bool(
        units["committable"].any()
    )
    others = [
        path.stem
        for path in sorted(folder.glob("*-*.csv"))
        if path.stem.partition("-")[2] in _INPUTS and path.stem not in _SERIES
    ]
    draft.left_out += [f"the series {listing(others)}"] * bool(others)
    return draft.case(Path(source or folder).stem, "a PyPSA network")


def _branches(read: dict[str, tuple[pd.DataFrame, Origin]]) -> pd.DataFrame:
    """Lines are in ohms and transformers per unit of their own rating. A DC line's flow follows its resistance."""
    buses, parts = read["buses"][0].set_index("name"), []
    for kind in ("lines", "transformers"):
        rows, origin = read[kind]
        origin.refuse(
            rows["type"] != "",
            lambda row: "its impedance comes from a standard type. Give the network as .nc, or live.",
        )
        origin.refuse(~rows["bus0"].isin(buses.index), lambda row: "its bus0 is not among the buses. Correct it.")
        rating = _capacity(rows, "s_nom", origin) * rows["s_max_pu"]
        origin.refuse(
            (rating == 0) & rows["active"],
            lambda row: "its s_nom is 0, so it may carry nothing. Give a rating, or inf.",
        )
        ohms = rows["bus0"].map(buses["v_nom"]) ** 2 if kind == "lines" else rows["s_nom"]
        x = rows["x"].mask(rows["bus0"].map(buses["carrier"]) == "DC", rows["r"])
        own = {
            "branch": rows["name"].astype(object),
            "from_bus": rows["bus0"],
            "to_bus": rows["bus1"],
            "in_service": rows["active"],
        }
        own |= {"x": BASE_MVA * x / ohms, "r": BASE_MVA * rows["r"] / ohms, "normal": rating.replace(INF, 0)}
        parts.append(pd.DataFrame(own | {"tap": rows.get("tap_ratio", 1.0), "shift": rows.get("phase_shift", 0.0)}))
    if set(map(str, parts[0]["branch"])) & set(map(str, parts[1]["branch"])):
        parts[1]["branch"] = "transformer " + parts[1]["branch"].astype(str)
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _add_series(draft: Draft, folder: Path, loads: pd.DataFrame, units: pd.DataFrame) -> None:
    """Snapshots become the series, and the first is the case as its tables stand."""
    varying = {name: _by_snapshot(folder / f"{name}.csv") for name in _SERIES if (folder / f"{name}.csv").exists()}
    if not varying:
        return
    columns, buses, generators = {}, draft.tables["buses"], draft.tables["generators"]
    if "loads-p_set" in varying:
        mw = (
            varying["loads-p_set"]
            .reindex(columns=loads["name"].astype(str))
            .fillna(dict(zip(loads["name"].astype(str), loads["p_set"], strict=True)))
        )
        for bus, total in (mw * loads["drawn"].to_numpy()).T.groupby(loads["bus"].to_numpy()).sum().iterrows():
            columns[f"load:{bus}"], buses.loc[buses["bus"] == bus, "load_mw"] = total.to_numpy(), total.iloc[0]
    for limit, name in (("pmax", "generators-p_max_pu"), ("pmin", "generators-p_min_pu")):
        for row, unit in enumerate(units["name"].astype(str)):
            if unit in varying.get(name, ()):
                columns[f"{limit}:{unit}"] = varying[name][unit].to_numpy() * units["size"][row]
                generators.loc[row, limit] = columns[f"{limit}:{unit}"][0]
    generators["pmin"] = np.minimum(generators["pmin"], generators["pmax"])
    times = pd.read_csv(folder / "snapshots.csv")
    if len(times) > 1:
        draft.tables["series"] = pd.DataFrame(
            {"time": times["snapshot"] if "snapshot" in times else times.index + 1, **columns}
        )


def _by_snapshot(path: Path) -> pd.DataFrame:
    try:
        frame = pd.read_csv(path, index_col=0).astype(float)
        if len(frame) != len(pd.read_csv(path.with_name("snapshots.csv"))) or frame.isna().any().any():
            raise ValueError
    except (ValueError, OSError):
        raise InputError(
            f"{path}: it needs a number for every snapshot of snapshots.csv. Export the network again."
        ) from None
    return frame
