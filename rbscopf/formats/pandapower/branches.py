"""pandapower's lines, transformers and impedances, per unit as pandapower itself works them out."""

import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.errors import InputError
from rbscopf.formats.draft import Draft
from rbscopf.formats.pandapower.tables import Tables

KINDS = ("line", "trafo", "trafo3w", "impedance")
_SIDES = ("hv", "mv", "lv")


def add_branches(net: Tables, draft: Draft) -> None:
    model, kv = _per_unit(net, draft), net.table("bus")["vn_kv"]
    usual = {"max_loading_percent": np.nan, "df": 1.0, "parallel": 1}
    lines, trafos, links = (net.table(kind, **usual) for kind in ("line", "trafo", "impedance"))
    draft.tables["branches"] = pd.DataFrame(columns=["branch", "from_bus", "to_bus", "x", "circuits"])
    for kind, rows, ends, mva in (
        ("line", lines, "from_bus to_bus", lines["max_i_ka"] * lines["from_bus"].map(kv) * np.sqrt(3)),
        ("trafo", trafos, "hv_bus lv_bus", trafos["sn_mva"]),
    ):
        own = _labelled(net, kind, rows, ends).assign(circuits=rows["parallel"])
        own["normal"] = mva * rows["df"] * rows["parallel"] * _loading(draft, kind, rows)
        draft.extend("branches", own.join(model[kind].set_axis(rows.index)))
    _add_switches(net, draft, kv)
    own = _labelled(net, "impedance", links, "from_bus to_bus").assign(normal=links["sn_mva"])
    draft.extend("branches", own.join(model["impedance"].set_axis(links.index)))
    if ((links["rft_pu"] != links["rtf_pu"]) | (links["xft_pu"] != links["xtf_pu"])).any():
        draft.left_out.append("rtf_pu and xtf_pu of the impedance table, where they differ from the other direction's")
    draft.note_circuits("parallel")
    _add_three_windings(net, draft, model["trafo3w"])


def _labelled(net: Tables, kind: str, rows: pd.DataFrame, ends: str) -> pd.DataFrame:
    """A branch that is open at either end is out of service."""
    switches, (start, end) = net.table("switch", closed=True), ends.split()
    opened = switches["element"][(switches["et"] == {"line": "l", "trafo": "t"}.get(kind)) & (switches["closed"] == 0)]
    own = {"branch": [f"{kind} {index}" for index in rows.index], "name": rows["name"]}
    own |= {"from_bus": rows[start], "to_bus": rows[end], "in_service": rows["in_service"] & ~rows.index.isin(opened)}
    return pd.DataFrame(own)


def _loading(draft: Draft, kind: str, rows: pd.DataFrame) -> pd.Series:
    draft.assume(
        rows["max_loading_percent"].isna() & rows["in_service"],
        f"A {kind} without max_loading_percent is limited to its full rating, where pandapower sets no limit.",
    )
    return rows["max_loading_percent"].astype(float).fillna(100) / 100


def _add_switches(net: Tables, draft: Draft, kv: pd.Series) -> None:
    """pandapower splits a switch's impedance into twice as much resistance as reactance."""
    ties = net.table("switch", z_ohm=0.0, closed=True).query("et == 'b'")
    x = ties["z_ohm"] * draft.base_mva / ties["bus"].map(kv) ** 2 / np.sqrt(5)
    own = _labelled(net, "switch", ties, "bus element")
    draft.extend("branches", own.assign(r=2 * x, x=x, in_service=ties["closed"].astype(bool)))


def _add_three_windings(net: Tables, draft: Draft, model: pd.DataFrame) -> None:
    """pandapower's second and third windings run from the star, so they are turned round."""
    rows, switches = net.table("trafo3w", max_loading_percent=np.nan), net.table("switch", closed=True)
    opened = {(own.element, own.bus) for own in switches.itertuples() if own.et == "t3" and not own.closed}
    loading, outer = _loading(draft, "trafo3w", rows), model.iloc[len(rows) :]
    turned = outer.assign(r=outer["r"] * outer["tap"] ** 2, x=outer["x"] * outer["tap"] ** 2)
    turned = turned.assign(tap=1 / outer["tap"], shift=-outer["shift"])
    turned = turned.rename(columns={"g_from": "g_to", "b_from": "b_to", "g_to": "g_from", "b_to": "b_from"})
    parts = pd.concat([model.iloc[: len(rows)], turned]).to_dict("records")
    for at, (index, row) in enumerate(rows.to_dict("index").items()):
        windings = []
        for side, part in zip(_SIDES, parts[at :: len(rows)], strict=True):
            on = row["in_service"] and (index, row[f"{side}_bus"]) not in opened
            rating = row[f"sn_{side}_mva"] * loading[index]
            windings.append(part | {"from_bus": row[f"{side}_bus"], "normal": rating, "in_service": on})
        draft.add_star(f"trafo3w {index}", windings)


def _per_unit(net: Tables, draft: Draft) -> dict[str, pd.DataFrame]:
    """pandapower lists the branches by kind, with all the first windings before the second and the third."""
    from pandapower.pypower import idx_brch as at

    converted = _converted(net, draft)
    r, x, b, tap, shift = converted["branch"][:, [at.BR_R, at.BR_X, at.BR_B, at.TAP, at.SHIFT]].real.T
    g, more_g, more_b = (converted.get(f"branch_{name}", 0) for name in ("g", "g_asym", "b_asym"))
    ends = {"g_from": g / 2 / tap**2, "b_from": b / 2 / tap**2, "g_to": (g + more_g) / 2, "b_to": (b + more_b) / 2}
    frame = pd.DataFrame({"r": r, "x": x, "tap": tap, "shift": shift, **ends})
    kinds = np.repeat(KINDS, [len(net.table(kind)) * (3 if kind == "trafo3w" else 1) for kind in KINDS])
    model = {kind: frame[kinds == kind] for kind in KINDS}
    model["line"] = model["line"].assign(b=2 * model["line"]["b_from"], b_from=0.0, b_to=0.0)
    return model


def _converted(net: Tables, draft: Draft) -> Any:
    """pandapower's own conversion of a copy that has every bus and branch in service, and nothing else."""
    import pandapower
    from pandapower.converter.pypower import to_ppc

    bare = pandapower.create_empty_network(sn_mva=draft.base_mva, f_hz=net.values.get("f_hz", 50), add_stdtypes=False)
    logger = logging.getLogger("pandapower")
    level = logger.level
    try:
        logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            _fill(bare, net)
            pandapower.create_ext_grid(bare, bare.bus.index[0])
            return to_ppc(bare, calculate_voltage_angles=True, check_connectivity=False, init="flat", mode="pf")
    except Exception:  # pandapower raises many kinds, UserWarning among them
        raise InputError(
            f"{draft.source}: pandapower cannot work out the impedances of its branches. "
            "Run pandapower.diagnostic on the network, and mend what that finds."
        ) from None
    finally:
        logger.setLevel(level)


def _fill(bare: Any, net: Tables) -> None:
    import pandapower

    for name in ("bus", *KINDS):
        if len(rows := net.table(name)):
            blank = [column for column in rows if rows[column].isna().all() and not column.endswith(("side", "type"))]
            bare[name] = rows.astype(dict.fromkeys(blank, float)).assign(in_service=True)
            if "tap_dependency_table" in rows:
                bare[name]["tap_dependency_table"] = rows["tap_dependency_table"].eq(True)
    if "trafo_characteristic_table" in net.frames:
        bare["trafo_characteristic_table"] = net.frames["trafo_characteristic_table"]
    # Files of earlier versions name their tap changers in other ways.
    bare.format_version = bare.version = str(net.values.get("format_version", net.values.get("version", "2.0.0")))
    if int(bare.format_version.partition(".")[0]) < 3:
        pandapower.convert_format(bare)
