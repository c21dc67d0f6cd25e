"""pandapower networks. powerio converts the lines, transformers and loads; it ignores the rest, which is read here."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.columns import positions
from rbscopf.errors import InputError
from rbscopf.formats import adapter

_REFUSED = ("asymmetric_load", "asymmetric_sgen", "tcsc", "vsc", "b2b_vsc", "line_dc", "motor")
_NO_ACTIVE_POWER = ("svc", "ssc")


class _Net:
    """The tables of a saved network, with defaults for the columns that are optional."""

    def __init__(self, source: object, text: str) -> None:
        try:
            saved = json.loads(text)["_object"]
            self._saved = json.loads(saved) if isinstance(saved, str) else saved
            self._saved["bus"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{source}: this is not a whole pandapower network. Save it again with pandapower.to_json."
            ) from None

    def table(self, name: str, /, **defaults: Any) -> pd.DataFrame:
        stored = json.loads(self._saved[name]["_object"]) if name in self._saved else {}
        frame = pd.DataFrame(stored.get("data"), stored.get("index"), stored.get("columns"), dtype=object)
        for column, default in {"in_service": True, **defaults}.items():
            frame[column] = [default if pd.isna(value) else value for value in frame.get(column, [None] * len(frame))]
        return frame.infer_objects()


def read_pandapower(source: object, text: str) -> Case:
    """A bus keeps its index, and other ids are the table and the index, as in line 3."""
    net = _Net(source, text)
    network, _ = adapter.parse(source, text, "pandapower-json")
    try:
        for name in _REFUSED:
            if net.table(name)["in_service"].any():
                raise InputError(
                    f"{source}: its {name} elements are not read. Replace them, or take them out of service."
                )
        draft = adapter.draft(source, network)
        _buses(net, draft)
        _branches(net, draft)
        _units(net, draft)
        _three_windings(net, draft)
    except (KeyError, TypeError, IndexError, AttributeError, json.JSONDecodeError) as error:
        raise InputError(
            f"{source}: a table lacks or garbles {error}. Save it again with pandapower.to_json."
        ) from None
    draft.left_out += [f"the {name} elements" for name in _NO_ACTIVE_POWER if len(net.table(name))]
    return draft.case(Path(str(source)).stem, "a pandapower network")


def _buses(net: _Net, draft: adapter.Draft) -> None:
    buses, own = draft.tables["buses"], net.table("bus", name="")
    buses["bus"], buses["name"] = own.index.to_numpy(), own["name"].astype(str).to_numpy()
    buses["type"] = buses["type"].where(own["in_service"].to_numpy(bool), "isolated")
    demand = np.zeros(len(buses))
    for name, columns in (
        ("load", ["p_mw"]),
        ("storage", ["p_mw"]),
        ("ward", ["ps_mw", "pz_mw"]),
        ("xward", ["ps_mw", "pz_mw"]),
    ):
        if len(rows := net.table(name, scaling=1.0, controllable=False)):
            np.add.at(
                demand,
                positions(own.index, rows["bus"]),
                rows[columns].sum(axis=1) * rows["scaling"] * rows["in_service"],
            )
            draft.left_out += [f"the flexibility of its {name} elements"] * bool(rows["controllable"].any())
    buses["load_mw"] = demand


def _branches(net: _Net, draft: adapter.Draft) -> None:
    usual = {"name": "", "max_loading_percent": 100.0, "df": 1.0, "parallel": 1}
    lines, trafos, kv = net.table("line", **usual), net.table("trafo", **usual), net.table("bus")["vn_kv"]
    switches, branches, parts = net.table("switch", name="", z_ohm=0.0), draft.tables["branches"], []
    for kind, rows, start, end in (("line", lines, "from_bus", "to_bus"), ("trafo", trafos, "hv_bus", "lv_bus")):
        mva = rows["max_i_ka"] * rows[start].map(kv) * np.sqrt(3) if kind == "line" else rows["sn_mva"]
        opened = switches["element"][(switches["et"] == kind[0]) & ~switches["closed"].astype(bool)]
        own = {
            "branch": [f"{kind} {index}" for index in rows.index],
            "name": rows["name"],
            "from_bus": rows[start],
            "to_bus": rows[end],
        }
        own |= {"normal": mva * rows["df"] * rows["parallel"] * rows["max_loading_percent"] / 100}
        parts += [pd.DataFrame(own | {"in_service": rows["in_service"] & ~rows.index.isin(opened)})] * bool(len(rows))
    if len(branches) != len(lines) + len(trafos):
        raise InputError(
            f"{draft.source}: only {len(branches)} of its lines and transformers could be read. Save it again."
        )
    if parts:
        draft.tables["branches"] = branches.assign(**pd.concat(parts, ignore_index=True))
    ties, links = switches[switches["et"] == "b"], net.table("impedance", name="")
    rows = [
        {
            "branch": f"switch {s.Index}",
            "name": s.name,
            "from_bus": s.bus,
            "to_bus": s.element,
            "x": 0,
            "in_service": s.closed,
        }
        for s in ties.itertuples()
    ]
    for link in links.itertuples():
        ends, scale = (
            {"from_bus": link.from_bus, "to_bus": link.to_bus, "in_service": link.in_service},
            draft.base_mva / link.sn_mva,
        )
        rows.append(
            {"branch": f"impedance {link.Index}", "name": link.name, "r": link.rft_pu * scale, "x": link.xft_pu * scale}
            | ends
        )
    draft.extend("branches", rows)
    draft.left_out += ["the impedance of its switches"] * bool(ties["z_ohm"].any())


def _units(net: _Net, draft: adapter.Draft) -> None:
    """As in pandapower's own OPF, a unit that is not controllable holds its output."""
    polynomials = {(row.et, row.element): row for row in net.table("poly_cost").itertuples()}
    pieces = {
        (row.et, row.element): row.points
        for row in net.table("pwl_cost", power_type="p").itertuples()
        if row.power_type == "p"
    }
    units, steps = [], []
    for kind, lowest in (("ext_grid", -np.inf), ("gen", 0.0), ("sgen", 0.0)):
        usual = {
            "name": "",
            "p_mw": 0.0,
            "scaling": 1.0,
            "min_p_mw": lowest,
            "max_p_mw": np.inf,
            "controllable": kind == "gen",
        }
        for row in net.table(kind, **usual, min_q_mvar=np.nan, max_q_mvar=np.nan, vm_pu=np.nan).itertuples():
            name, mw, cost = f"{kind} {row.Index}", row.p_mw * row.scaling, polynomials.get((kind, row.Index))
            low, high = (row.min_p_mw, row.max_p_mw) if row.controllable or kind == "ext_grid" else (mw, mw)
            units.append({"generator": name, "name": row.name, "bus": row.bus, "pmin": low, "pmax": high, "mw": mw})
            units[-1] |= {"in_service": row.in_service, "qmin": row.min_q_mvar, "qmax": row.max_q_mvar, "vm": row.vm_pu}
            if cost:
                units[-1] |= {
                    "cost_constant": cost.cp0_eur,
                    "cost_linear": cost.cp1_eur_per_mw,
                    "cost_quadratic": cost.cp2_eur_per_mw2,
                }
            steps += [(name, end, price) for _, end, price in pieces.get((kind, row.Index), ())]
    draft.tables |= {"generators": pd.DataFrame(units), "cost_curves": pd.DataFrame(), "dclines": pd.DataFrame()}
    draft.tables["offers"] = pd.DataFrame(steps, columns=["generator", "mw", "price"])
    for row in net.table("dcline", max_p_mw=np.nan).itertuples():
        low, high = (row.p_mw, row.p_mw) if np.isnan(row.max_p_mw) else (0, row.max_p_mw)
        cost = polynomials.get(("dcline", row.Index))
        line = {
            "dcline": f"dcline {row.Index}",
            "from_bus": row.from_bus,
            "to_bus": row.to_bus,
            "in_service": row.in_service,
        }
        line |= {"pmin": low, "pmax": high, "loss_mw": row.loss_mw, "loss_rate": row.loss_percent / 100}
        draft.extend("dclines", [line | {"cost_linear": cost.cp1_eur_per_mw if cost else 0}])


def _three_windings(net: _Net, draft: adapter.Draft) -> None:
    """Each pair's short-circuit voltage refers to the smaller of its two ratings, and to the rated voltages."""
    kv, switches, sides = net.table("bus")["vn_kv"], net.table("switch"), ("hv", "mv", "lv")
    opened = {(row.element, row.bus) for row in switches.itertuples() if row.et == "t3" and not row.closed}
    usual = {"tap_pos": 0.0, "tap_neutral": 0.0, "tap_step_percent": 0.0, "tap_side": "", "max_loading_percent": 100.0}
    for index, row in net.table("trafo3w", **usual, shift_hv_degree=0.0).iterrows():
        between, windings = [], []
        for side, following in zip(sides, (*sides[1:], "hv"), strict=True):
            z, r = row[f"vk_{side}_percent"] / 100, row[f"vkr_{side}_percent"] / 100
            between.append(
                complex(r, np.sqrt(z**2 - r**2))
                * draft.base_mva
                / min(row[f"sn_{side}_mva"], row[f"sn_{following}_mva"])
            )
            bus, step = (
                row[f"{side}_bus"],
                (row["tap_side"] == side) * (row["tap_pos"] - row["tap_neutral"]) * row["tap_step_percent"],
            )
            winding = {
                "from_bus": bus,
                "tap": row[f"vn_{side}_kv"] / kv[bus] * (1 + step / 100),
                "shift": -row[f"shift_{side}_degree"],
            }
            winding |= {"normal": row[f"sn_{side}_mva"] * row["max_loading_percent"] / 100}
            windings.append(winding | {"in_service": row["in_service"] and (index, bus) not in opened})
        draft.add_star(f"trafo3w {index}", windings, between, row["in_service"])
