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
# None marks an attribute that must be given.
READ: dict[str, dict[str, Any]] = {
    "buses": {"v_nom": 1.0, "x": 0.0, "y": 0.0, "carrier": "AC", "control": "PQ"}
    | {"v_mag_pu_set": 1.0, "v_mag_pu_min": 0.0, "v_mag_pu_max": INF},
    "lines": _BRANCH | {"length": 0.0},
    "transformers": _BRANCH
    | {"tap_ratio": 1.0, "tap_side": 0.0, "tap_position": 0.0, "phase_shift": 0.0, "model": "t"},
    "generators": {"bus": None, "sign": 1.0, "control": "PQ", "q_set": 0.0, "marginal_cost_quadratic": 0.0}
    | {"carrier": "", "efficiency": 1.0, **_DISPATCHED},
    "links": {"bus0": None, "bus1": None, "efficiency": 1.0, **_DISPATCHED},
    "loads": {"bus": None, "p_set": 0.0, "q_set": 0.0, "sign": -1.0, "active": True},
    "shunt_impedances": {"bus": None, "g": 0.0, "b": 0.0, "sign": -1.0, "active": True},
    "carriers": {"co2_emissions": 0.0},
}
# The defaults, other than 0 and blank, of attributes that are named wherever they differ.
USUAL: dict[str, Any] = {"e_sum_min": -INF, "e_sum_max": INF, "v_ang_min": -INF, "v_ang_max": INF}
USUAL |= {"up_time_before": 1, "cyclic_delay": True}
USUAL |= dict.fromkeys(
    ("p_init", "ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"), NAN
)
# Labels, results, and the data of investment, which a fixed grid does not use.
HARMLESS = re.compile(
    r"name|type|carrier|unit|location|color|nice_name|length|terrain_factor|weight|sub_network|generator|control|"
    r"build_year|lifetime|capital_cost|overnight_cost|discount_rate|fom_cost|max_(relative_)?growth|"
    r"[pse]_nom_(min|max|mod|set)|[xrgb]_pu(_eff)?|v_nom|[pq]\d*|v_mag_pu|v_ang|marginal_price|mu_.*|status|"
    r"start_up|shut_down|state_of_charge|spill|p_dispatch|p_store|e|loss"
)
HARMLESS_TABLES = ("network", "snapshots", "sub_networks", "shapes", "line_types", "transformer_types")
