"""What ties a PyPSA network's snapshots together: ramps, commitment, storage units and stores."""

import numpy as np
import pandas as pd

from rbscopf.errors import listing
from rbscopf.formats.draft import Draft
from rbscopf.formats.pypsa.tables import Tables


def timing(rows: pd.DataFrame, size: pd.Series, hours: float) -> pd.DataFrame:
    """Columns for the generators. PyPSA counts time in snapshots, and ramps in shares of the size."""
    sign, free, was_on = rows["sign"], rows["committable"], rows["up_time_before"] > 0
    up, down = (rows[f"ramp_limit_{way}"].fillna(np.inf) * size * sign.abs() / (60 * hours) for way in ("up", "down"))
    up, down = up.where(sign > 0, down), down.where(sign > 0, up)
    columns = {
        "must_run": ~free,
        "ramp_mw_per_min": up.replace(np.inf, np.nan),
        "ramp_down_mw_per_min": down.where(down != up),
        "initial_mw": rows["p_init"] * sign,
        "energy_limit_mwh": (rows["e_sum_max"] * sign).where(sign > 0, np.inf).clip(0),
    }
    switching = {
        "cost_constant": rows["stand_by_cost"],
        "startup_cost": rows["start_up_cost"].clip(0),
        "shutdown_cost": rows["shut_down_cost"].clip(0),
        "min_up_hours": rows["min_up_time"] * hours,
        "min_down_hours": rows["min_down_time"] * hours,
        "startup_mw": rows["ramp_limit_start_up"] * size * sign.abs(),
        "shutdown_mw": rows["ramp_limit_shut_down"] * size * sign.abs(),
        # A unit that was off for no stated time may start at once.
        "initial_hours": hours * rows["up_time_before"].where(was_on, -rows["down_time_before"].replace(0, np.inf)),
    }
    return pd.DataFrame(columns | {name: values.where(free) for name, values in switching.items()})


def note_timing(rows: pd.DataFrame, draft: Draft) -> None:
    drawing = rows["name"][(rows["sign"] < 0) & (rows["committable"] | (rows["e_sum_max"] < np.inf))]
    if len(drawing):
        draft.left_out.append(f"committable and e_sum_max of {listing(drawing)}, whose sign is negative")
    if (rows[["start_up_cost", "shut_down_cost"]] < 0).any(axis=None):
        draft.left_out.append("a negative start_up_cost or shut_down_cost")
    shares = rows[["ramp_limit_start_up", "ramp_limit_shut_down"]].fillna(1).to_numpy()
    beyond = (shares - rows[["ramp_limit_up", "ramp_limit_down"]].fillna(1).to_numpy()).max(axis=1, initial=0)
    draft.assume(
        rows["committable"] & (beyond > rows["p_min_pu"] + 1e-9),
        "A unit may stop from, or start at, its least output. PyPSA's ramp rows forbid that where ramp_limit_start_up "
        "or ramp_limit_shut_down is more than p_min_pu above the ramp limit, so its optimum may be higher.",
    )
    draft.assume(rows["committable"], "The committable generators are on, except in rbscopf commit, which decides.")


def storage(tables: Tables, draft: Draft, hours: float) -> None:
    """PyPSA asks for no final energy, and takes no standing loss from the initial one."""
    units, stores = tables["storage_units"], tables["stores"]
    first = {
        "charge_mw": (-units["p_min_pu"] * units["size"]).clip(0),
        "discharge_mw": (units["p_max_pu"] * units["size"]).clip(0),
        "energy_mwh": units["max_hours"] * units["size"],
        "charge_efficiency": units["efficiency_store"],
        "discharge_efficiency": units["efficiency_dispatch"],
        "initial_mwh": units["state_of_charge_initial"],
        "cyclic": units["cyclic_state_of_charge"],
        "cost_linear": units["marginal_cost"].clip(0),
    }
    # A unit that cannot charge, such as a reservoir, often has an efficiency of 0 for it.
    first["charge_mw"] = first["charge_mw"].where(units["efficiency_store"] > 0, 0)
    first["charge_efficiency"] = units["efficiency_store"].replace(0, 1)
    second = {
        "charge_mw": np.inf,
        "discharge_mw": np.inf,
        "energy_mwh": stores["e_max_pu"] * stores["size"],
        "min_mwh": stores["e_min_pu"] * stores["size"],
        "initial_mwh": stores["e_initial"],
        "cyclic": stores["e_cyclic"],
        "energy_value": stores["marginal_cost"].where(stores["marginal_cost"] > 0),
    }
    parts = [_stores(rows, own, hours) for rows, own in ((units, first), (stores, second)) if len(rows)]
    if not parts:
        return
    table = pd.concat(parts, ignore_index=True)
    table["storage"] = table["storage"].mask(table["storage"].duplicated(), "store " + table["storage"])
    draft.tables["storage"] = table
    if (units["marginal_cost"] < 0).any() or (stores["marginal_cost"] < 0).any():
        draft.left_out.append("a negative marginal_cost of the storage_units or stores")
    lossy = units["efficiency_store"] * units["efficiency_dispatch"] < 1
    draft.assume(lossy, "No storage unit charges and discharges at once, which PyPSA allows.")


def _stores(rows: pd.DataFrame, columns: dict[str, object], hours: float) -> pd.DataFrame:
    table = pd.DataFrame({"storage": rows["name"], "bus": rows["bus"], "in_service": rows["active"], **columns})
    loss, most = rows["standing_loss"], table["energy_mwh"].clip(None, 1e9)
    initial = np.minimum(table["initial_mwh"] / (1 - loss) ** hours, most / (1 - loss))
    return table.assign(
        energy_mwh=most, standing_loss=loss, initial_mwh=initial.mask(table["cyclic"], 0), final_mwh=0.0
    )
