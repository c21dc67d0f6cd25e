"""A PyPSA network as a case. Its names are the ids, and its first snapshot is the case as its tables stand."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.errors import InputError, listing
from rbscopf.formats.draft import Draft, differs
from rbscopf.formats.pypsa import timed
from rbscopf.formats.pypsa.attributes import HARMLESS, INF, READ, USUAL
from rbscopf.formats.pypsa.tables import Tables, apply_types

BASE_MVA = 100.0
LARGEST_MW = 1e7
_THROUGH_TIME = {("loads", "p_set"), ("generators", "p_min_pu"), ("generators", "p_max_pu"), ("generators", "p_set")}
Columns = dict[str, Any]  # of the series


def read_pypsa(tables: Tables) -> Case:
    draft = Draft(tables.source, BASE_MVA, origins={name: tables.origins[name] for name in ("buses", "generators")})
    _require_buses(tables)
    _take_first_snapshot(tables, draft)
    apply_types(tables)
    _settle_capacities(tables, draft)
    columns = _buses(tables, draft) | _units(tables, draft)
    _branches(tables, draft)
    _links(tables, draft)
    timed.storage(tables, draft, _hours(tables))
    if len(tables.snapshots) > 1:
        draft.tables["series"] = pd.DataFrame({"time": _times(tables), **columns})
    _name_unread(tables, draft)
    return draft.case(Path(tables.source).stem, "a PyPSA network")


def _require_buses(tables: Tables) -> None:
    for name, rows in tables.static.items():
        for column, buses in rows.filter(regex=r"^bus\d*$").items():
            if column in READ[name]:
                bad, problem = ~buses.isin(tables["buses"]["name"]), f"its {column} is not among the buses. Correct it."
            else:
                bad = differs(buses, "")
                problem = (
                    f"it has a {column}, and a link to more than two buses is not read. Give its electric part alone."
                )
            tables.origins[name].refuse(bad, lambda row, said=problem: said)  # type: ignore[misc]


def _take_first_snapshot(tables: Tables, draft: Draft) -> None:
    held = []
    for (name, attribute), values in tables.series.items():
        if isinstance(READ[name].get(attribute), float) and (name, attribute) not in _THROUGH_TIME:
            first = tables.through_time(name, attribute).iloc[0]
            tables[name][attribute] = first.fillna(READ[name][attribute])
            if (values.nunique(dropna=False) > 1).any():
                held.append(f"{attribute} of the {name}")
        elif attribute not in READ[name] and not HARMLESS.fullmatch(attribute):
            draft.left_out.append(f"the series {attribute} of the {name}")
    draft.assume(len(held), f"These series keep their first snapshot's value throughout: {listing(held, 20)}.")


def _settle_capacities(tables: Tables, draft: Draft) -> None:
    """The column `size` is the capacity. One that PyPSA may extend is taken as it was last optimised."""
    sizes = {name: size for name in READ for size in ("p_nom", "s_nom", "e_nom") if size in READ[name]}
    chosen = {name: size for name, size in sizes.items() if tables[name][f"{size}_extendable"].any()}
    which = listing(f"{size}_extendable of the {name}" for name, size in chosen.items())
    if chosen and not any(tables[name][f"{size}_opt"].any() for name, size in sizes.items()):
        raise InputError(
            f"{tables.source}: this is a planning model whose capacities are still to be chosen ({which}), and rbscopf "
            "dispatches a fixed grid. Optimise it in PyPSA first, or set those to False and give each capacity."
        )
    draft.assume(len(chosen), f"Capacities that PyPSA chose ({which}) are fixed as last optimised, at no cost.")
    for name, size in sizes.items():
        rows = tables[name]
        rows["size"] = rows[f"{size}_opt"].where(rows[f"{size}_extendable"], rows[size])


def _buses(tables: Tables, draft: Draft) -> Columns:
    rows, loads, shunts = tables["buses"], tables["loads"], tables["shunt_impedances"]
    units = tables["generators"][tables["generators"]["active"]]
    kind = pd.Series("pq", rows.index).mask(rows["name"].isin(units["bus"][units["control"] == "PV"]), "pv")
    slack = (rows["control"] == "Slack") | rows["name"].isin(units["bus"][units["control"] == "Slack"])
    buses = pd.DataFrame({"bus": rows["name"], "base_kv": rows["v_nom"], "type": kind.mask(slack, "reference")})
    buses["vmin"], buses["vmax"] = rows["v_mag_pu_min"].replace(0, np.nan), rows["v_mag_pu_max"].replace(INF, np.nan)
    if rows[["x", "y"]].to_numpy().any() and rows["y"].abs().max() <= 90:
        buses["longitude"], buses["latitude"] = rows["x"], rows["y"]
    draft.tables["buses"], drawn = buses, -loads["sign"] * loads["active"]
    mw = _complete(tables, "loads", "p_set") * drawn
    draft.add_at_buses("load", loads["bus"], load_mw=mw.iloc[0], load_mvar=loads["q_set"] * drawn)
    scale = -shunts["sign"] * shunts["active"] * shunts["bus"].map(rows.set_index("name")["v_nom"]) ** 2
    draft.add_at_buses("shunt", shunts["bus"], gs_mw=shunts["g"] * scale, bs_mvar=shunts["b"] * scale)
    draft.assume(shunts["g"] * scale, "The g of the shunt_impedances is load; PyPSA's optimiser leaves it out.")
    if ("loads", "p_set") not in tables.series:
        return {}
    return {f"load:{bus}": total.to_numpy() for bus, total in mw.T.groupby(loads["bus"].to_numpy()).sum().iterrows()}


def _complete(tables: Tables, name: str, attribute: str) -> pd.DataFrame:
    values = tables.through_time(name, attribute)
    tables.origins[name].refuse(
        values.isna().any(), lambda row: f"its series {attribute} needs a number for every snapshot. Fill the gaps."
    )
    return values


def _units(tables: Tables, draft: Draft) -> Columns:
    """A unit puts `sign` times its p into its bus, and a p_set fixes its p."""
    rows, buses = tables["generators"], tables["buses"].set_index("name")
    sign, fixed = rows["sign"], tables.through_time("generators", "p_set")
    tables.origins["generators"].refuse(sign == 0, lambda row: "its sign is 0. Give 1, or -1 for one that draws power.")
    size = rows["size"].clip(None, LARGEST_MW)
    low, high = (fixed.fillna(_complete(tables, "generators", name) * size) for name in ("p_min_pu", "p_max_pu"))
    low, high = np.minimum(low, high) * sign, high * sign
    low, high = np.minimum(low, high), np.maximum(low, high)
    units = pd.DataFrame({"generator": rows["name"], "bus": rows["bus"], "in_service": rows["active"]})
    units = units.assign(
        pmin=low.iloc[0],
        pmax=high.iloc[0],
        mw=(fixed.iloc[0] * sign).fillna(0) if fixed.notna().any(axis=None) else np.nan,
    )
    units = units.assign(
        cost_linear=rows["marginal_cost"] / sign, cost_quadratic=rows["marginal_cost_quadratic"] / sign**2
    )
    # As in PyPSA's power flow, the first unit is the slack if none is named so.
    holds = (rows["control"] != "PQ") | ((rows.index == 0) & ~(rows["control"] == "Slack").any())
    units = units.assign(vm=rows["bus"].map(buses["v_mag_pu_set"]).where(holds), qmin=-INF, qmax=INF)
    units["mvar"] = (rows["q_set"] * sign).mask(holds)
    rates = rows["carrier"].map(tables["carriers"].set_index("name")["co2_emissions"]) / rows["efficiency"] / sign
    if rates.any():
        units["emission_rate"] = rates.replace([INF, -INF], np.nan)
    if (rows["carrier"] != "").any():
        units["carrier"] = rows["carrier"]
    draft.tables["generators"] = units.join(timed.timing(rows, size, _hours(tables)))
    timed.note_timing(rows, draft)
    varying = rows.index[(low.nunique() > 1) | (high.nunique() > 1)]
    columns = {f"pmax:{rows['name'][row]}": high[row] for row in varying}
    return columns | {f"pmin:{rows['name'][row]}": low[row] for row in varying if low[row].nunique() > 1}


def _branches(tables: Tables, draft: Draft) -> None:
    """Lines are in ohms and transformers per unit of their own rating. A DC line's flow follows its resistance."""
    buses, names = tables["buses"].set_index("name"), set(tables["lines"]["name"])
    unrated = not any(tables[name]["size"].any() for name in ("lines", "transformers"))
    draft.assume(unrated and len(names), "No line has an s_nom, so none has a limit.")
    draft.tables["branches"] = pd.DataFrame(columns=["branch", "from_bus", "to_bus", "x", "circuits"])
    for name in ("lines", "transformers"):
        rows = tables[name]
        on = rows["active"] & np.isfinite(rows["x"])  # a type with num_parallel 0 has no conductor
        rating = rows["size"] * rows["s_max_pu"]
        tables.origins[name].refuse(
            on & (rating == 0) & (not unrated),
            lambda row: "its s_nom or s_max_pu is 0, so it may carry nothing. Give a rating, or set active to False.",
        )
        per_unit = BASE_MVA / (rows["bus0"].map(buses["v_nom"]) ** 2 if name == "lines" else rows["s_nom"])
        x = rows["x"].mask(rows["bus0"].map(buses["carrier"]) == "DC", rows["r"])
        own = pd.DataFrame({"branch": rows["name"], "from_bus": rows["bus0"], "to_bus": rows["bus1"], "in_service": on})
        own = own.assign(x=x * per_unit, r=rows["r"] * per_unit, normal=rating.replace(INF, 0))
        own = own.assign(b=rows["b"] / per_unit, g_from=rows["g"] / per_unit / 2, g_to=rows["g"] / per_unit / 2)
        own.loc[~on, ["x", "r", "b"]] = own[["x", "r", "b"]].replace(INF, 1).fillna(0)
        if name == "transformers":
            own = _with_taps(own, rows, draft)
            if names & set(rows["name"]):
                own["branch"] = "transformer " + own["branch"]
        draft.extend("branches", own.assign(circuits=rows["num_parallel"]))
    draft.note_circuits("num_parallel")


def _with_taps(own: pd.DataFrame, rows: pd.DataFrame, draft: Draft) -> pd.DataFrame:
    """A case has its taps at the first end, so one at the second is carried across the impedance."""
    tap = rows["tap_ratio"].replace(0, 1)
    across = tap.where(rows["tap_side"] == 1, 1) ** 2
    own = own.assign(tap=tap / across, shift=rows["phase_shift"], x=own["x"] * across, r=own["r"] * across)
    draft.assume(rows["phase_shift"], "The transformers' phase_shift counts, as in PyPSA's power flow.")
    draft.assume(
        (rows["model"] == "t") & ((rows["g"] != 0) | (rows["b"] != 0)),
        "In AC, a transformer of the model t has its g and b at its two ends, as one of the model pi does.",
    )
    return own.assign(b=own["b"] / across, g_from=own["g_from"] * across / tap**2, g_to=own["g_to"] / across)


def _links(tables: Tables, draft: Draft) -> None:
    rows = tables["links"]
    size, ends = rows["size"].clip(None, LARGEST_MW), {"from_bus": rows["bus0"], "to_bus": rows["bus1"]}
    tables.origins["links"].refuse(
        (rows["efficiency"] - 1).abs() > 0.99,
        lambda row: "its efficiency is not that of a line between two electric buses. Give the electric grid alone.",
    )
    own = pd.DataFrame({"dcline": rows["name"], **ends, "in_service": rows["active"], "mw": rows["p_set"]})
    own = own.assign(
        pmin=rows["p_set"].fillna(size * rows["p_min_pu"]), pmax=rows["p_set"].fillna(size * rows["p_max_pu"])
    )
    draft.tables["dclines"] = own.assign(loss_rate=1 - rows["efficiency"], cost_linear=rows["marginal_cost"])
    draft.origins["dclines"] = tables.origins["links"]


def _times(tables: Tables) -> Any:
    """Snapshots that are not evenly spaced times or numbers are counted from 1."""
    given = tables.snapshots["snapshot"]
    times = given if pd.api.types.is_numeric_dtype(given) else pd.to_datetime(given, errors="coerce", format="ISO8601")
    return times if times.notna().all() and times.diff().nunique() == 1 else given.index + 1


def _hours(tables: Tables) -> float:
    times = _times(tables)
    return (times[1] - times[0]) / pd.Timedelta(hours=1) if len(times) > 1 and times.dtype.kind == "M" else 1.0


def _name_unread(tables: Tables, draft: Draft) -> None:
    for name, rows in tables.static.items():
        known = [*READ[name], "size", *filter(HARMLESS.fullmatch, map(str, rows.columns))]
        draft.name_unread(name, rows, known, USUAL)
    draft.left_out += [f"the {name}" for name in tables.others]
    weights = tables.snapshots.drop(columns="snapshot")
    if any(differs(weights[column], _hours(tables)).any() for column in weights):
        draft.left_out.append("snapshot_weightings, so that each interval lasts from its time to the next")
