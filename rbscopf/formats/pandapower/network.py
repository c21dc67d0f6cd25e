"""A pandapower network as a case. A bus keeps its index, and other ids are the table and the index, as in line 3."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rbscopf.case.case import Case
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.columns import positions
from rbscopf.case.settings import checked, number
from rbscopf.errors import InputError, listing
from rbscopf.formats.draft import Draft
from rbscopf.formats.pandapower.branches import add_branches
from rbscopf.formats.pandapower.tables import REFUSED, Tables

_TERMS = {"cp0_eur": "cost_constant", "cp1_eur_per_mw": "cost_linear", "cp2_eur_per_mw2": "cost_quadratic"}


def read_pandapower(source: object, text: str) -> Case:
    net = Tables(source, text)
    if importlib.util.find_spec("pandapower") is None:
        raise InputError(
            f'{source}: reading this needs pandapower. In the rbscopf folder, run: pip install ".[formats]"'
        )
    draft = Draft(str(source), checked(f"{source}: sn_mva", number(0, above=True), net.values.get("sn_mva", 1)))
    try:
        for name in REFUSED:
            if net.table(name)["in_service"].any():
                raise InputError(
                    f"{source}: its {name} elements are not read. Replace them with a dcline or an impedance."
                )
        for add in (_buses, _loads, _shunts, add_branches, _units, _costs, _dclines, _islands):
            add(net, draft)
        net.name_unread(draft)
    except InputError:
        raise
    except (KeyError, TypeError, IndexError, AttributeError, ValueError, OverflowError):
        raise InputError(
            f"{source}: a table lacks a column that pandapower needs, or has text in place of a number. "
            "Save it again with pandapower.to_json."
        ) from None
    return draft.case(Path(str(source)).stem, "a pandapower network")


def _buses(net: Tables, draft: Draft) -> None:
    rows = net.table("bus", min_vm_pu=0.9, max_vm_pu=1.1)
    kind = pd.Series("pq", rows.index)
    gens = net.table("gen", slack=False).query("in_service")
    kind[kind.index.isin(gens["bus"])] = "pv"
    kind[kind.index.isin(_slacks(net))] = "reference"
    own = {"bus": rows.index, "name": rows["name"].astype(str), "type": kind.where(rows["in_service"], "isolated")}
    own |= {"base_kv": rows["vn_kv"], "vmin": rows["min_vm_pu"], "vmax": rows["max_vm_pu"]}
    buses = pd.DataFrame(own).assign(load_mw=0.0, load_mvar=0.0, gs_mw=0.0, bs_mvar=0.0, vm=1.0, va=0.0)
    grids = net.table("ext_grid", va_degree=0.0).query("in_service").drop_duplicates("bus").set_index("bus")
    buses["va"] = buses["bus"].map(grids["va_degree"]).fillna(0)
    draft.tables["buses"] = buses.reset_index(drop=True)


def _slacks(net: Tables) -> list[Any]:
    gens = net.table("gen", slack=False).query("in_service")
    return [*net.table("ext_grid").query("in_service")["bus"], *gens["bus"][gens["slack"].astype(bool)]]


def _loads(net: Tables, draft: Draft) -> None:
    def add(kind: str, rows: pd.DataFrame, mw: pd.Series, mvar: pd.Series) -> None:
        factor = rows["scaling"] * rows["in_service"]
        draft.add_at_buses(kind, rows["bus"], load_mw=mw * factor, load_mvar=mvar * factor)

    for kind in ("load", "storage"):
        rows = net.table(kind, scaling=1.0, q_mvar=0.0)
        add(kind, rows, rows["p_mw"], rows["q_mvar"])
    for kind in ("ward", "xward"):
        rows = net.table(kind, scaling=1.0)
        add(kind, rows, rows["ps_mw"], rows["qs_mvar"])
    motors = net.table("motor", scaling=1.0)
    mw = motors["pn_mech_mw"] * motors["loading_percent"] / motors["efficiency_percent"]
    add("motor", motors, mw, mw * np.tan(np.arccos(motors["cos_phi"].astype(float))))
    for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        rows = net.table(kind, scaling=1.0)
        add(kind, rows, *(sign * rows.filter(regex=f"^{power}_[abc]_").sum(axis=1) for power in "pq"))
        draft.assume(rows["in_service"], f"Each {kind} counts with the sum of its phases; pandapower's OPF drops it.")
    _varying_loads(net, draft)


def _varying_loads(net: Tables, draft: Draft) -> None:
    """Before version 3, MW and Mvar had one percentage."""
    rows = net.table("load", scaling=1.0, q_mvar=0.0)
    rows, parts = rows[rows["in_service"].astype(bool)], []
    for kind in "iz":
        given = (rows.get(f"const_{kind}_{power}_percent", rows.get(f"const_{kind}_percent", 0)) for power in "pq")
        active, reactive = (np.nan_to_num(np.asarray(own, float)) / 100 for own in given)
        parts.append(
            (active * rows["p_mw"] + 1j * reactive * rows["q_mvar"]).to_numpy(complex) * rows["scaling"].to_numpy(float)
        )
    draft.add_varying_loads(rows["bus"], *parts)


def _shunts(net: Tables, draft: Draft) -> None:
    """A shunt's MW and Mvar are drawn at its own rated voltage, for each step."""
    shunts = rows = net.table("shunt", step=1, max_step=1, vn_kv=np.nan)
    ratio = (rows["bus"].map(net.table("bus")["vn_kv"]) / rows["vn_kv"]).astype(float).fillna(1)
    factor = rows["step"] * ratio**2 * rows["in_service"]
    draft.add_at_buses("shunt", rows["bus"], gs_mw=rows["p_mw"] * factor, bs_mvar=-rows["q_mvar"] * factor)
    for kind in ("ward", "xward"):
        rows = net.table(kind).query("in_service")
        draft.add_at_buses(kind, rows["bus"], gs_mw=rows["pz_mw"], bs_mvar=-rows["qz_mvar"])
    _switched_shunts(draft, shunts.assign(each=-shunts["q_mvar"] * ratio**2))


def _switched_shunts(draft: Draft, rows: pd.DataFrame) -> None:
    """A shunt of one step that is switched in counts as fixed."""
    rows = rows[rows["in_service"].astype(bool) & ((rows["max_step"] > 1) | (rows["step"] == 0))]
    each, step, most = (rows[name].to_numpy(float) for name in ("each", "step", "max_step"))
    fall, rise = each * step - (each * most).clip(None, 0), (each * most).clip(0) - each * step
    draft.add_switched_shunts(rows["bus"], fall, rise, np.abs(each))


def _units(net: Tables, draft: Draft) -> None:
    """As in pandapower's own OPF, a unit that is not controllable holds its output."""
    draft.tables["generators"] = pd.DataFrame(columns=["generator", "bus", "pmin", "pmax", "in_service"])
    usual = {"p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0, "vm_pu": 1.0, "min_p_mw": np.nan, "max_p_mw": np.inf}
    for kind in ("ext_grid", "gen", "sgen"):
        rows = net.table(kind, **usual, min_q_mvar=-np.inf, max_q_mvar=np.inf, controllable=kind == "gen")
        free, on = rows["controllable"].astype(bool) | (kind == "ext_grid"), rows["in_service"]
        mw, lowest = rows["p_mw"] * rows["scaling"], rows["min_p_mw"].astype(float)
        own = {"generator": [f"{kind} {index}" for index in rows.index], "name": rows["name"], "bus": rows["bus"]}
        own |= {"pmin": lowest.fillna(-np.inf if kind == "ext_grid" else 0).where(free, mw), "mw": mw}
        own |= {"pmax": rows["max_p_mw"].where(free, mw), "qmin": rows["min_q_mvar"], "qmax": rows["max_q_mvar"]}
        own |= {"mvar": rows["q_mvar"] * rows["scaling"]} if kind == "sgen" else {"vm": rows["vm_pu"]}
        draft.extend("generators", pd.DataFrame(own).assign(in_service=on))
        draft.assume(
            on & free & lowest.isna() & (kind != "ext_grid"),
            f"A {kind} without min_p_mw goes no lower than 0, where pandapower sets no limit.",
        )
        draft.assume(
            on & ~free & (rows["scaling"] != 1) & (kind == "gen"),
            "A gen that is not controllable gives p_mw times scaling, as in pandapower's power flow but not its OPF.",
        )
        draft.assume(
            on & ~free & ((rows["p_mw"] < lowest) | (rows["p_mw"] > rows["max_p_mw"])),
            f"A {kind} that is not controllable holds its p_mw, even beyond its min_p_mw or max_p_mw.",
        )


def _polynomials(net: Tables) -> pd.DataFrame:
    rows = net.table("poly_cost", **dict.fromkeys(_TERMS, 0.0))
    rows.index = [f"{kind} {element}" for kind, element in zip(rows["et"], rows["element"], strict=True)]
    return rows[~rows.index.duplicated(keep="last")].rename(columns=_TERMS)


def _costs(net: Tables, draft: Draft) -> None:
    units, terms, pieces = draft.tables["generators"], _polynomials(net), net.table("pwl_cost", power_type="p")
    ids = units["generator"]
    steps = [
        (f"{row.et} {row.element}", end, price)
        for row in pieces[pieces["power_type"] == "p"].itertuples()
        for _, end, price in row.points
    ]
    offers = pd.DataFrame(steps, columns=["generator", "mw", "price"])
    stepped, polynomial = ids.isin(offers["generator"]), ids.isin(terms.index)
    units[POLYNOMIAL] = terms[POLYNOMIAL].reindex(ids).to_numpy(float)
    draft.tables["offers"] = offers[offers["generator"].isin(ids)]
    if (~offers["generator"].isin(ids)).any() or (pieces["power_type"] != "p").any():
        draft.left_out.append("pwl_cost for reactive power, and for all but ext_grid, gen and sgen")
    on, moves = units["in_service"].astype(bool), units["pmin"] < units["pmax"]
    if (free := on & moves & ~stepped & ~polynomial).any() and (stepped | polynomial).any():
        units.loc[free, "cost_linear"] = 0.0
        draft.assumed.append(
            f"As in pandapower, a unit with no poly_cost or pwl_cost is free: {listing(ids[free], 4)}."
        )
    draft.assume(
        on & ~moves & (stepped | polynomial) & ids.astype(str).str.startswith("sgen"),
        "The poly_cost or pwl_cost of an sgen that is not controllable counts in the cost; pandapower drops it.",
    )
    draft.assume(
        (terms["cost_constant"] != 0).any() and len(offers),
        "Each cp0_eur counts in the cost; pandapower drops it wherever a network has a pwl_cost.",
    )


def _dclines(net: Tables, draft: Draft) -> None:
    """As in pandapower's OPF, a line sends only the way that its p_mw points."""
    rows, terms = net.table("dcline", max_p_mw=np.nan), _polynomials(net)
    ids, size = [f"dcline {index}" for index in rows.index], rows["p_mw"].abs()
    back, free = rows["p_mw"] <= 0, rows["max_p_mw"].notna()
    costs = terms[POLYNOMIAL].reindex(ids).fillna(0).set_axis(rows.index)
    own = {"dcline": ids, "name": rows["name"], "in_service": rows["in_service"], "mw": size}
    own |= {
        "from_bus": rows["from_bus"].mask(back, rows["to_bus"]),
        "to_bus": rows["to_bus"].mask(back, rows["from_bus"]),
    }
    own |= {"pmin": size.mask(free, 0), "pmax": rows["max_p_mw"].fillna(size), "loss_mw": rows["loss_mw"]}
    own |= {"loss_rate": rows["loss_percent"] / 100, "cost_linear": costs["cost_linear"] * np.where(back, -1, 1)}
    draft.extend("dclines", pd.DataFrame(own))
    draft.assume(back, "A dcline whose p_mw is not positive sends from its to_bus, so its two ends are swapped.")
    draft.assume(~free, "A dcline without max_p_mw holds its p_mw.")
    draft.assume(
        free & ((rows["loss_percent"] != 0) | (back & (rows["loss_mw"] != 0))),
        "A dcline's loss_percent and loss_mw are taken from what it sends, as in pandapower's power flow.",
    )
    if costs[["cost_constant", "cost_quadratic"]].to_numpy().any():
        draft.left_out.append("cp0_eur and cp2_eur_per_mw2 of each dcline")


def _islands(net: Tables, draft: Draft) -> None:
    """pandapower drops each part that has no slack. Here such a part stays if something in it can follow its load."""
    buses, branches, units = (draft.tables[name] for name in ("buses", "branches", "generators"))
    joined = [own[own["in_service"].astype(bool)] for own in (branches, draft.windings()) if len(own)]
    ids = pd.Index([*buses["bus"][buses["type"] != "isolated"], *draft.windings()["to_bus"].unique()])
    start, end = (positions(ids, [bus for own in joined for bus in own[side]]) for side in ("from_bus", "to_bus"))
    live = (start >= 0) & (end >= 0)
    graph = sparse.csr_matrix((np.ones(live.sum()), (start[live], end[live])), (len(ids),) * 2)
    part = pd.Series(connected_components(graph, directed=False)[1], ids)
    slack_parts = part.reindex(list(dict.fromkeys(_slacks(net)))).dropna()
    lines = draft.tables.get("dclines", pd.DataFrame(columns=["from_bus", "to_bus"]))
    movable = units["bus"][units["in_service"].astype(bool) & (units["pmin"] < units["pmax"])]
    supplied = part.reindex([*movable, *lines["from_bus"], *lines["to_bus"]]).dropna()
    own = buses["bus"].map(part)
    loose = own.notna() & ~own.isin(slack_parts) & (len(slack_parts) > 0)
    dead = loose & ~own.isin(supplied)
    buses.loc[dead, "type"] = "isolated"
    draft.assume(
        dead,
        f"As in pandapower, buses that an open switch or a branch that is not in_service cuts off from every source "
        f"are left out, with {buses['load_mw'][dead].sum():,.6g} MW of load: bus {listing(buses['bus'][dead], 5)}.",
    )
    draft.assume(
        loose & ~dead,
        "A part with no ext_grid or slack gen is balanced by its own units; pandapower drops it: "
        f"bus {listing(buses['bus'][loose & ~dead], 5)}.",
    )
    draft.assume(
        slack_parts.duplicated(),
        "Of several joined ext_grid or slack units, only the first fixes an angle; pandapower holds each va_degree.",
    )
