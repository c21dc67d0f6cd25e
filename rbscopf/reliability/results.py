"""What `reliability` and `ppf` return. docs/reliability.md describes each column."""

from rbscopf.arrays import Array
from rbscopf.assessment.results import Judgement
from rbscopf.results.result import table

INDICES = ("lolp", "lole_hours", "edns_mw", "eens_mwh", "frequency", "duration_hours")
_SPREAD = "mean sd p05 p50 p95"
COLUMNS = {
    "bus_reliability": "bus load_mw "
    + " ".join(f"{name} {name}_error" for name in INDICES)
    + " lolp_upper edns_mw_upper",
    "outage_ranking": "element id edns_mw edns_mw_error share",
    "rating_ranking": "branch from_bus to_bus rating_mw relief relief_error binding_probability "
    "overload_probability overload_probability_error",
    "states": "outages probability lolp edns_mw",
    "convergence": "samples lolp lolp_error edns_mw edns_mw_error",
    "years": "year lole_hours eens_mwh events",
    "flow_distributions": "branch from_bus to_bus rating mw_mean mw_sd " + _SPREAD + " overload_probability",
    "voltage_distributions": "bus " + _SPREAD + " low_probability high_probability",
    "transfer": "percentile mw",
}


class _Probabilistic(Judgement):
    def _columns(self, name: str) -> list[str]:
        return COLUMNS[name].split() if name in COLUMNS else super()._columns(name)


class Reliability(_Probabilistic):
    """The indices are in `summary`, each with its standard error."""

    buses = table("bus_reliability")
    outage_ranking = table("outage_ranking")
    rating_ranking = table("rating_ranking")
    states = table("states")
    convergence = table("convergence")
    years = table("years")

    _shown = {"bus_reliability": "Buses", "outage_ranking": "Outages that cost most"}

    def _headline(self) -> list[tuple[str, str]]:
        summary, rows = self.summary, []
        units = ("", " h", " MW", " MWh", " events", " h")
        labels = ("LOLP", "LOLE", "EDNS", "EENS", "frequency", "duration", "overload chance")
        for name, label, unit in zip((*INDICES, "overload_probability"), labels, (*units, ""), strict=True):
            if (value := summary[name]) is not None:
                error, upper = summary[f"{name}_error"], summary.get(f"{name}_upper")
                text = f"{value:,.6g}" + (
                    f" ± {error:.2g}" if error else f" to {upper:,.6g}" if upper and upper > value else ""
                )
                rows.append((label, "at most " * (summary["upper_bound"] and name in INDICES) + text + unit))
        counts = (
            ("lole_days", "on daily peaks", "{:.6g} days"),
            ("hours", "period", "{:,g} h"),
            ("samples", "states", "{:,}"),
            ("years", "years", "{:,}"),
        )
        return rows + [(label, form.format(summary[name])) for name, label, form in counts if summary[name] is not None]

    def _lead(self) -> str:
        summary = self.summary
        side = "at most " if summary["upper_bound"] else "at least " if (summary["covered"] or 1) < 1 - 1e-12 else ""
        return (
            f"Load is expected to be lost for {side}{summary['lole_hours']:,.4g} of {summary['hours']:,g} hours, "
            f"with {side}{summary['eens_mwh']:,.5g} MWh not served."
        )


class LoadFlowSpread(_Probabilistic):
    """The distributions of flows, voltages and transfer capability."""

    flows = table("flow_distributions")
    voltages = table("voltage_distributions")
    transfer = table("transfer")

    _shown = {"flow_distributions": "Flows, from the likeliest overload"}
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
    _samples: dict[str, Array] = {}  # of the most loaded branches, for the figure

    def _lead(self) -> str:
        if self.status == "unsolved":
            return super()._lead()
        mw, overload, voltage = (
            self.summary[name] for name in ("load_sd_mw", "overload_probability", "voltage_probability")
        )
        more = "" if voltage is None else f", and of a voltage beyond its limits {voltage:.2%}"
        return f"With a deviation of {mw:,.4g} MW in load, the chance of an overload is {overload:.2%}{more}."
