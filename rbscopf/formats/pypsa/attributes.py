"""PyPSA's attributes with their defaults, which it leaves out of its files, and what becomes of each."""

import math
import re
from typing import Any

INF, NAN = math.inf, math.nan


def _sized(size: str) -> dict[str, Any]:
    return {size: 0.0, f"{size}_opt": 0.0, f"{size}_extendable": False, "active": True}


_BRANCH = {"bus0": None, "bus1": None, "type": "", "x": 0.0, "r": 0.0, "g": 0.0, "b": 0.0, "s_max_pu": 1.0}
_BRANCH |= {"num_parallel": 1.0, **_sized("s_nom")}
_DISPATCHED = {"p_min_pu": 0.0, "p_max_pu": 1.0, "p_set": NAN, "marginal_cost": 0.0, **_sized("p_nom")}
_RAMPS = dict.fromkeys(
    ("p_init", "ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"), NAN
)
_COMMITTED = {"committable": False, "start_up_cost": 0.0, "shut_down_cost": 0.0, "stand_by_cost": 0.0, "e_sum_max": INF}
_COMMITTED |= {"min_up_time": 0.0, "min_down_time": 0.0, "up_time_before": 1.0, "down_time_before": 0.0, **_RAMPS}
_STORED = {"marginal_cost": 0.0, "standing_loss": 0.0}
# None marks an attribute that must be given.
READ: dict[str, dict[str, Any]] = {
    "buses": {"v_nom": 1.0, "x": 0.0, "y": 0.0, "carrier": "AC", "control": "PQ"}
    | {"v_mag_pu_set": 1.0, "v_mag_pu_min": 0.0, "v_mag_pu_max": INF},
    "lines": _BRANCH | {"length": 0.0},
    "transformers": _BRANCH
    | {"tap_ratio": 1.0, "tap_side": 0.0, "tap_position": 0.0, "phase_shift": 0.0, "model": "t"},
    "generators": {"bus": None, "sign": 1.0, "control": "PQ", "q_set": 0.0, "marginal_cost_quadratic": 0.0}
    | {"carrier": "", "efficiency": 1.0, **_DISPATCHED, **_COMMITTED},
    "storage_units": {"bus": None, "p_min_pu": -1.0, "p_max_pu": 1.0, "max_hours": 1.0, **_sized("p_nom"), **_STORED}
    | {"efficiency_store": 1.0, "efficiency_dispatch": 1.0}
    | {"state_of_charge_initial": 0.0, "cyclic_state_of_charge": False},
    "stores": {"bus": None, "e_min_pu": 0.0, "e_max_pu": 1.0, "e_initial": 0.0, "e_cyclic": False}
    | {**_sized("e_nom"), **_STORED},
    "links": {"bus0": None, "bus1": None, "efficiency": 1.0, **_DISPATCHED},
    "loads": {"bus": None, "p_set": 0.0, "q_set": 0.0, "sign": -1.0, "active": True},
    "shunt_impedances": {"bus": None, "g": 0.0, "b": 0.0, "sign": -1.0, "active": True},
    "carriers": {"co2_emissions": 0.0},
}
# The defaults, other than 0 and blank, of attributes that are named wherever they differ.
USUAL: dict[str, Any] = {"e_sum_min": -INF, "e_sum_max": INF, "v_ang_min": -INF, "v_ang_max": INF}
USUAL |= {"up_time_before": 1, "cyclic_delay": True, "sign": 1, **_RAMPS}
USUAL |= dict.fromkeys(("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set", "e_set"), NAN)
# Labels, results, and the data of investment, which a fixed grid does not use.
HARMLESS = re.compile(
    r"name|type|carrier|unit|location|color|nice_name|length|terrain_factor|weight|sub_network|generator|control|"
    r"build_year|lifetime|capital_cost|overnight_cost|discount_rate|fom_cost|max_(relative_)?growth|"
    r"[pse]_nom_(min|max|mod|set)|[xrgb]_pu(_eff)?|v_nom|[pq]\d*|v_mag_pu|v_ang|marginal_price|mu_.*|status|"
    r"start_up|shut_down|state_of_charge|spill|p_dispatch|p_store|e|loss|.*_per_period"
)
HARMLESS_TABLES = ("network", "snapshots", "sub_networks", "shapes", "line_types", "transformer_types")
