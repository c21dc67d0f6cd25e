"""What `reliability` and `ppf` return. docs/reliability.md describes each column."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.outputs import Output, output
from rbscopf.results.numbers import significant
from rbscopf.results.result import Judgement, table

INDICES = ("lolp", "lole_hours", "edns_mw", "eens_mwh", "frequency", "duration_hours")
_SPREAD = "mean sd p05 p50 p95"
# fmt: off
BUSES = output("bus_reliability", "Buses", "bus",
    f"bus load_mw {' '.join(f'{name} {name}_error' for name in INDICES)} lolp_upper edns_mw_upper",
    front="eens_mwh lole_hours")
OUTAGE_RANKING = output("outage_ranking", "Outages", "element id", "element id edns_mw edns_mw_error share")
RATING_RANKING = output("rating_ranking", "Ratings", "branch", "branch from_bus to_bus rating_mw relief relief_error "
    "binding_probability overload_probability overload_probability_error")
STATES = output("states", "States that lose most", "outages", "outages probability lolp edns_mw")
CONVERGENCE = output("convergence", "", "samples", "samples lolp lolp_error edns_mw edns_mw_error")
YEARS = output("years", "", "year", "year lole_hours eens_mwh events")
FLOW_SPREAD = output("flow_distributions", "Flows", "branch",
    f"branch from_bus to_bus rating mw_mean mw_sd {_SPREAD} overload_probability")
VOLTAGE_SPREAD = output("voltage_distributions", "Voltages", "bus", f"bus {_SPREAD} low_probability high_probability")
TRANSFER = output("transfer", "", "percentile", "percentile mw")
# fmt: on


class Reliability(Judgement):
    """The indices are in `summary`, each with its standard error."""

    buses = table("bus_reliability")
    outage_ranking = table("outage_ranking")
    rating_ranking = table("rating_ranking")
    states = table("states")
    convergence = table("convergence")
    years = table("years")

    _shown = ("bus_reliability", "outage_ranking")

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [BUSES, OUTAGE_RANKING, RATING_RANKING, STATES, CONVERGENCE, YEARS]

    def _headline(self) -> list[tuple[str, str]]:
        summary, rows = self.summary, []
        units = ("", " h", " MW", " MWh", " events", " h")
        labels = ("LOLP", "LOLE", "EDNS", "EENS", "frequency", "duration", "overload chance")
        for name, label, unit in zip((*INDICES, "overload_probability"), labels, (*units, ""), strict=True):
            if (value := summary[name]) is not None:
                error, upper = summary[f"{name}_error"], summary.get(f"{name}_upper")
                text = significant(value, 4 if error else 6)
                if error:
                    text += f" ± {significant(error, 2)}"
                elif upper and upper > value:
                    text += f" to {significant(upper, 6)}"
                if summary["upper_bound"] and name in INDICES:
                    text = f"at most {text}"
                rows.append((label, text + unit))
        rows += self._in_ac()
        counts = (
            ("lole_days", "on daily peaks", "{:.6g} days"),
            ("hours", "period", "{:,g} h"),
            ("samples", "states", "{:,}"),
            ("years", "years", "{:,}"),
        )
        return rows + [(label, form.format(summary[name])) for name, label, form in counts if summary[name] is not None]

    def _in_ac(self) -> list[tuple[str, str]]:
        summary, rows = self.summary, []
        for name, label in (("voltage_probability", "bad voltage"), ("unsolved_probability", "no power flow")):
            if summary.get(name) is not None:
                rows.append((label, significant(summary[name])))
        if bare := summary.get("without_remedies"):
            said = f"fails with a chance of {significant(bare['lolp'])}"
            if bare["frequency"] and bare["duration_hours"]:
                said += f", {significant(bare['frequency'])} times, for {significant(bare['duration_hours'])} h each"
            rows.append(("no remedies", said))
        return rows

    def _lead(self) -> str:
        summary = self.summary
        side = "at most " if summary["upper_bound"] else "at least " if (summary["covered"] or 1) < 1 - 1e-12 else ""
        return (
            f"Load is expected to be lost for {side}{significant(summary['lole_hours'])} of "
            f"{summary['hours']:,g} hours, with {side}{significant(summary['eens_mwh'])} MWh not served."
        )


class LoadFlowSpread(Judgement):
    """The distributions of flows, voltages and transfer capability."""

    flows = table("flow_distributions")
    voltages = table("voltage_distributions")
    transfer = table("transfer")

    _shown = ("flow_distributions",)
    _formats = {
        "variables": ("load variables", "{:,}"),
        "load_sd_mw": ("load deviation", "{:,.2f} MW"),
        "samples": ("samples", "{:,}"),
        "unsolved": ("not converged", "{:,}"),
        "overload_probability": ("any overload", "{:.2%}"),
        "voltage_probability": ("any bad voltage", "{:.2%}"),
        "transfer_mean_mw": ("mean transfer", "{:,.2f} MW"),
        "transfer_sd_mw": ("its deviation", "{:,.2f} MW"),
    }

    def __init__(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        samples: dict[str, Array] | None = None,
        case: Case | None = None,
    ) -> None:
        """`samples` are the loadings of the most loaded branches, for the figure."""
        super().__init__(summary, tables, case=case)
        self._samples = samples or {}

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [FLOW_SPREAD, VOLTAGE_SPREAD, TRANSFER]

    def _lead(self) -> str:
        if self.status == "unsolved":
            return super()._lead()
        mw, overload, voltage = (
            self.summary[name] for name in ("load_sd_mw", "overload_probability", "voltage_probability")
        )
        more = "" if voltage is None else f", and of a voltage beyond its limits {voltage:.2%}"
        return f"With a deviation of {mw:,.4g} MW in load, the chance of an overload is {overload:.2%}{more}."
