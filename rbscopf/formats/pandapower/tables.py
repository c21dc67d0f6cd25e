"""A pandapower network's tables, and what becomes of each of their columns."""

import json
import re
from typing import Any

import pandas as pd

from rbscopf.errors import InputError
from rbscopf.formats.draft import Draft

_TAP = " ".join(
    f"tap{n}_{name}" for n in ("", "2") for name in ("side", "neutral", "min", "max", "pos", "step_percent")
) + (
    " tap_step_degree tap2_step_degree tap_changer_type tap2_changer_type tap_phase_shifter tap2_phase_shifter"
    " tap_dependency_table id_characteristic_table pfe_kw i0_percent max_loading_percent"
)
_LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar controllable"
_PHASES = "bus scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
READ = {
    "bus": "vn_kv min_vm_pu max_vm_pu",
    "load": "bus p_mw q_mvar scaling "
    + " ".join(f"const_{kind}_percent" for kind in ("i", "z", "i_p", "z_p", "i_q", "z_q")),
    "storage": "bus p_mw q_mvar scaling",
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "ward": "bus ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "bus ps_mw qs_mvar pz_mw qz_mvar",
    "shunt": "bus p_mw q_mvar vn_kv step max_step",
    "ext_grid": f"bus vm_pu va_degree {_LIMITS}",
    "gen": f"bus p_mw vm_pu scaling slack {_LIMITS}",
    "sgen": f"bus p_mw q_mvar scaling {_LIMITS}",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel "
    "max_loading_percent",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent shift_degree parallel df "
    f"leakage_resistance_ratio_hv leakage_reactance_ratio_hv {_TAP}",
    "trafo3w": " ".join(
        f"{side}_bus sn_{side}_mva vn_{side}_kv vk_{side}_percent vkr_{side}_percent" for side in ("hv", "mv", "lv")
    )
    + f" shift_mv_degree shift_lv_degree tap_at_star_point loss_side {_TAP}",
    "impedance": "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva",
    "switch": "bus element et closed z_ohm",
    "dcline": "from_bus to_bus p_mw loss_percent loss_mw max_p_mw",
    "poly_cost": "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
    "pwl_cost": "element et points power_type",
}
# Labels, and data for short circuits and unbalanced flows.
_HARMLESS = re.compile(
    r"name|type|std_type|in_service|zone|geo|sn_(._)?mva|current_source|vector_group|.*_sc_.*|rx.*|lrc_pu|k|"
    r"[a-z]+0[a-z]*_(ohm|nf|us|percent|max|min|rx|[hml]v|pu).*|si0.*|endtemp_degree|xdss_pu|rdss_ohm|cos_phi(_n)?|"
    r"efficiency_n_percent|vn_kv|soc_percent|m(in|ax)_e_mwh|pg_percent|power_station_.*|oltc|generator_type|curve_style"
)
_HARMLESS_TABLES = re.compile(r"res_.*|_.*|.*_geodata|measurement|group|trafo_characteristic_.*|substation")
_USUAL = {"slack_weight": {"ext_grid": 1}}
REFUSED = ("tcsc", "vsc", "b2b_vsc", "vsc_stacked", "vsc_bipolar", "line_dc")


class Tables:
    """The saved text is read as plain JSON. pandapower's own reader would import whatever classes it names."""

    def __init__(self, source: object, text: str) -> None:
        try:
            saved = json.loads(text)["_object"]
            saved = json.loads(saved) if isinstance(saved, str) else saved
            self.frames = {name: _frame(own) for name, own in saved.items() if _is_frame(own)}
            self.values = {name: _scalar(own) for name, own in saved.items()}
            self.options = saved.get("user_pf_options") or {}
            self.frames["bus"]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{source}: this is not a whole pandapower network. Save it again with pandapower.to_json."
            ) from None

    def table(self, name: str, /, **defaults: Any) -> pd.DataFrame:
        """A copy with these defaults for the columns and cells that are missing."""
        frame = self.frames.get(name, pd.DataFrame()).astype(object)
        if frame.empty:
            frame = pd.DataFrame(columns=READ.get(name, "").split(), dtype=float)
        for column, default in {"in_service": True, "name": "", **defaults}.items():
            frame[column] = [default if pd.isna(value) else value for value in frame.get(column, [None] * len(frame))]
        return frame.infer_objects().astype({"in_service": bool})

    def name_unread(self, draft: Draft) -> None:
        for name, frame in self.frames.items():
            live = self.table(name).query("in_service") if len(frame) else frame
            if name in READ:
                known = [*READ[name].split(), *filter(_HARMLESS.fullmatch, map(str, live.columns))]
                draft.name_unread(f"{name} table", live, known, {key: by.get(name) for key, by in _USUAL.items()})
            elif len(live) and not _HARMLESS_TABLES.fullmatch(name):
                draft.left_out.append(f"the {name} table")
        if self.options:
            draft.left_out.append(f"user_pf_options ({', '.join(map(str, self.options))})")


def _is_frame(saved: Any) -> bool:
    return isinstance(saved, dict) and saved.get("_class") in ("DataFrame", "GeoDataFrame")


def _scalar(saved: Any) -> Any:
    """A NumPy number is saved with its class."""
    if isinstance(saved, dict) and saved.get("_module") == "numpy":
        return float(saved["_object"]) if saved.get("_class", "").startswith(("int", "float")) else None
    return saved


def _frame(saved: dict[str, Any]) -> pd.DataFrame:
    stored = json.loads(saved["_object"])
    if "columns" not in stored or saved.get("is_multiindex") or saved.get("is_multicolumn"):
        return pd.DataFrame(index=range(len(stored.get("data", stored.get("features", ())))))
    return pd.DataFrame(stored["data"], stored["index"], stored["columns"], dtype=object).infer_objects()
