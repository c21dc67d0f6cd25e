"""What `assess` and `n11` return. docs/assessment.md describes each column."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from rbscopf.case.options import INDICES
from rbscopf.results.result import Study, table
from rbscopf.results.saving import spare_results

_PAIR = "first second status needs_both branch mw loading overloads flow_index flow_rank"
COLUMNS = {
    "ac_contingencies": "contingency rank probability status dc_severity ac_severity dc_loading ac_loading overloads "
    "voltage_violations vm_min vm_max loss_mw loss_mvar dead_mw angular_separation cascade_trips "
    + " ".join(f"{name}_{kind}" for kind in ("index", "estimate") for name in INDICES),
    "ac_violations": "contingency kind id value limit",
    "ac_buses": "bus vm va vmin vmax generation_mw generation_mvar at_limit",
    "ac_flows": "branch from_bus to_bus mw mvar to_mw to_mvar mva dc_mw loading",
    "qv_curves": "bus contingency vm mvar",
    "qv_margins": "bus contingency margin_mvar vm at_nose",
    "pairs": _PAIR + " mva bus vm voltage_violations voltage_index voltage_rank screened",
    "worst_pairs": "contingency element id probability",
}


def framed(name: str, content: pd.DataFrame | Sequence[Any]) -> pd.DataFrame:
    """A frame with this table's columns in their order, or those columns one by one."""
    if isinstance(content, pd.DataFrame):
        return content.reindex(columns=COLUMNS[name].split()).reset_index(drop=True)
    return pd.DataFrame(dict(zip(COLUMNS[name].split(), content, strict=True)))


class Judgement(Study):
    """A study of a dispatch that may itself be a saved result."""

    def _columns(self, name: str) -> list[str]:
        return COLUMNS[name].split() if name in COLUMNS else super()._columns(name)

    def save(self, folder: str | os.PathLike[str], figures: str | None = None) -> None:
        """Write summary.json and the CSV files, whole or not at all. `figures` adds every figure, as png or svg."""
        spare_results(folder, self.summary.get("dispatch"))
        super().save(folder, figures)


class Assessment(Judgement):
    """A dispatch in AC. Each table is the CSV file of its name, less any `ac_`."""

    contingencies = table("ac_contingencies")
    violations = table("ac_violations")
    buses = table("ac_buses")
    flows = table("ac_flows")
    qv_curves = table("qv_curves")
    qv_margins = table("qv_margins")

    _always = ("ac_contingencies", "ac_violations")
    _shown = {"ac_violations": "Violations in AC", "qv_margins": "Reactive margins"}
    _formats = {
        "contingencies": ("contingencies", "{:,}"),
        "assessed": ("run in AC", "{:,}"),
        "unsolved": ("not converged", "{:,}"),
        "dc_risk": ("DC risk", "{:.6g}"),
        "dc_risk_solved": ("of those solved", "{:.6g}"),
        "ac_risk": ("AC risk", "{:.6g}"),
        "loss_mw": ("loss", "{:,.2f} MW"),
        "loss_mvar": ("reactive loss", "{:,.2f} Mvar"),
        "angular_separation": ("angular index", "{:.4g}"),
        "cascading": ("cascading index", "{:.4g}"),
    }

    def _hidden(self) -> set[str]:
        summary = self.summary
        whole = summary["assessed"] == summary["contingencies"] and not summary["unsolved"]
        return {"assessed", "unsolved", "dc_risk_solved"} if whole else set()

    def _lead(self) -> str:
        summary = self.summary
        if self.status == "unsolved":
            return super()._lead()
        counts = (summary[name] for name in ("assessed", "with_overloads", "with_voltage_violations", "unsolved"))
        return (
            "Among the intact state and {:,} contingencies in AC, {:,} have an overload, {:,} a voltage outside its "
            "limits, and {:,} no solution.".format(*counts)
        )


class PairAnalysis(Judgement):
    """The pairs of outages that break a limit, split the network or fail to solve."""

    pairs = table("pairs")
    worst_pairs = table("worst_pairs")

    _always = ("pairs", "worst_pairs")
    _shown = {"pairs": "Pairs"}
    _formats = {
        "contingencies": ("contingencies", "{:,}"),
        "pairs": ("pairs", "{:,}"),
        "screened": ("kept by screen", "{:,}"),
        "overload": ("overload", "{:,}"),
        "voltage": ("voltage alone", "{:,}"),
        "unsolved": ("unsolved", "{:,}"),
        "islanded": ("islanded", "{:,}"),
        "missed": ("screen missed", "{:,}"),
    }

    def _lead(self) -> str:
        summary = self.summary
        if self.status == "unsolved":
            return super()._lead()
        return (
            f"Of {summary['pairs']:,} pairs of outages, {summary['overload'] + (summary['voltage'] or 0):,} break a "
            f"limit, {summary['islanded']:,} split the network and {summary['unsolved']:,} have no solution."
        )
