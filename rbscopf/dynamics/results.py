"""What the studies in time return. docs/dynamics.md and docs/dynamic-loads.md describe each column."""

from dataclasses import replace

from rbscopf.case.load_data import LOAD_DEFAULTS
from rbscopf.case.outputs import Output, output
from rbscopf.errors import listing
from rbscopf.results.numbers import significant
from rbscopf.results.outputs import FAULTS, STABILITY_LIMITS
from rbscopf.results.result import Judgement, Study, figure, table

# fmt: off
TRAJECTORIES = output("trajectories", "", "", "time element id angle speed vm mw mvar efd turbine_mw stalled",
    required=True)
EVENTS = output("events", "Events", "", "time event element id", required=True)
OVERLOAD_RISK = output("overload_risk", "Overloads after an outage, by risk in $/h", "contingency branch",
    "contingency branch mw normal ste miles probability impact risk")
LIMIT_FUNCTIONS = output("limit_functions", "The highest stable MW for each fault", "",
    "contingency branch from_bus place fault_type protection probability status limit_mw units_lost", required=True)
RISK_CURVE = output("risk_curve", "Risk and cost against MW, $/h", "", "mw instability_risk overload_risk risk cost",
    required=True)
NOMOGRAM = output("nomogram", "", "", "mw second_mw instability_risk overload_risk risk")
SENSITIVITIES = output("sensitivities", "", "", "parameter output time value sensitivity predicted simulated")
SENSITIVITY_RANKING = output("sensitivity_ranking", "Parameters, by their effect on each output", "parameter output",
    "parameter output value change sensitivity time effect error largest_fall largest_rise")
DYNAMIC_PAIRS = output("dynamic_pairs", "Single outages and pairs, from the worst", "first second",
    "first second status peak_angle seconds units_lost estimate factor energy impedance_change class screened",
    required=True)
PARAMETERS = output("parameters", "Parameters", "parameter", "parameter value error held_effect guess status",
    required=True)
FIT = output("fit", "", "", "time vm mw mvar fitted_mw fitted_mvar used", required=True)
IDENTIFIABILITY = output("identifiability", "What the record tells of each parameter", "parameter",
    "parameter status reason effect most_like condition", required=True)
COMPOSITE_LOADS = output("composite_loads", "", "element id", " ".join(["element id", *LOAD_DEFAULTS]), required=True)
# fmt: on


class Simulation(Judgement):
    """One fault in time. Each table is the CSV file of its name."""

    peak_angle = figure("peak_angle")
    critical_clearing_time = figure("critical_clearing_time")
    trajectories = table("trajectories")
    events = table("events")
    sensitivities = table("sensitivities")
    sensitivity_ranking = table("sensitivity_ranking")

    _shown = ("events",)
    _formats = {
        "clearing_time": ("cleared after", "{:.4g} s"),
        "critical_clearing_time": ("critical time", "{:.4f} s"),
        "initial_angle": ("angle at rest", "{:.2f} degrees"),
        "peak_angle": ("widest angle", "{:.2f} degrees"),
        "stalled_buses": ("stalls at", "{:,} buses"),
        "recovery_time": ("recovered after", "{:.3g} s"),
        "seconds": ("simulated", "{:.4g} s"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [EVENTS, SENSITIVITY_RANKING, TRAJECTORIES, SENSITIVITIES]

    def _hidden(self) -> set[str]:
        return {"clearing_time"} if self.critical_clearing_time else set()

    def _lead(self) -> str:
        summary = self.summary
        if self.status == "failed":
            return super()._lead()
        if self.status == "unstable":
            return f"Generator {listing(summary['units_lost'], 5)} loses step after {summary['seconds']:.3f} s."
        if self.critical_clearing_time:
            return f"The machines stay in step if the fault is cleared within {self.critical_clearing_time:.4f} s."
        return f"The machines stay in step, and are at most {self.peak_angle:.1f} degrees apart."


class Stability(Judgement):
    """The faults of a dispatch, from the worst. Risk is in $/h."""

    risk = figure("risk")
    faults = table("faults")
    overload_risk = table("overload_risk")

    _shown = ("faults",)
    _formats = {
        "faults": ("faults", "{:,}"),
        "unstable": ("unstable", "{:,}"),
        "failed": ("not solved", "{:,}"),
        "probability": ("probability", "{:.4g} of instability in an hour"),
        "instability_risk": ("its risk", "{:,.4g} $/h"),
        "overload_risk": ("overload risk", "{:,.4g} $/h"),
        "critical_clearing_time": ("critical time", "{:.4f} s at the least"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [replace(FAULTS, required=True), OVERLOAD_RISK]

    def _hidden(self) -> set[str]:
        return set() if self.summary["failed"] else {"failed"}

    def _lead(self) -> str:
        summary = self.summary
        if self.status == "unsolved":
            return super()._lead()
        return (
            f"A machine loses step after {summary['unstable']:,} of {summary['faults']:,} faults. That is a risk of "
            f"{significant(summary['instability_risk'])} $/h, and overloads add "
            f"{significant(summary['overload_risk'])} $/h."
        )


class StabilityLimits(Judgement):
    """The limit of a plant or an interface at a chosen risk. Risk and cost are in $/h."""

    limit_mw = figure("limit_mw")
    deterministic_mw = figure("deterministic_mw")
    stability_limits = table("stability_limits")
    limit_functions = table("limit_functions")
    risk_curve = table("risk_curve")
    nomogram = table("nomogram")

    _shown = ("stability_limits",)
    _formats = {
        "dispatch_mw": ("dispatched", "{:,.1f} MW"),
        "dispatch_risk": ("its risk", "{:,.4g} $/h"),
        "deterministic_mw": ("worst fault", "{:,.1f} MW, the deterministic limit"),
        "keeping_cost": ("keeping that", "{:z,.2f} $/h more than the dispatch costs"),
        "limit_mw": ("at your risk", "{:,.1f} MW"),
        "saving": ("that saves", "{:z,.2f} $/h, when used in full"),
        "best_mw": ("least in all", "{:,.1f} MW, counting cost and risk"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [replace(STABILITY_LIMITS, required=True), LIMIT_FUNCTIONS, RISK_CURVE, NOMOGRAM]

    def _hidden(self) -> set[str]:
        return set() if self.summary["options"]["risk"] else {"limit_mw", "saving"}

    def _lead(self) -> str:
        summary, risk = self.summary, self.summary["options"]["risk"]
        if self.status == "unsolved":
            return super()._lead()
        if self.deterministic_mw is None:
            return f"No fault limits {summary['limited']} up to {summary['highest_mw']:,.1f} MW."
        said = f"The worst fault limits {summary['limited']} to {self.deterministic_mw:,.1f} MW."
        if risk and self.limit_mw is None:
            said += f" A risk of {risk:g} $/h allows all of the {summary['highest_mw']:,.1f} MW that were tried."
        elif risk:
            said += (
                f" A risk of {risk:g} $/h allows {self.limit_mw:,.1f} MW, which saves {summary['saving']:z,.2f} $/h."
            )
        return said


class DynamicPairs(Judgement):
    """A fault on one line while another is out, for every ordered pair."""

    dynamic_pairs = table("dynamic_pairs")

    _shown = ("dynamic_pairs",)
    _formats = {
        "contingencies": ("lines", "{:,}"),
        "unstable_alone": ("unstable alone", "{:,}"),
        "pairs": ("ordered pairs", "{:,}"),
        "islanded": ("islanded", "{:,}"),
        "screened": ("kept by screen", "{:,}"),
        "simulated": ("simulated", "{:,}"),
        "unstable": ("unstable", "{:,}"),
        "unsolved": ("no power flow", "{:,}"),
        "failed": ("not solved", "{:,}"),
        "missed": ("screen missed", "{:,}"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [DYNAMIC_PAIRS]

    def _hidden(self) -> set[str]:
        return {name for name in ("unstable_alone", "unsolved", "failed") if not self.summary[name]}

    def _lead(self) -> str:
        summary = self.summary
        if summary["pairs"] is None:
            return super()._lead()
        return (
            f"Of {summary['pairs']:,} ordered pairs of outages, {summary['simulated']:,} were simulated, and "
            f"{summary['unstable']:,} of those are unstable."
        )


class LoadFit(Study):
    """A composite load that fits a record. `composite_loads` is the table that the studies in time read."""

    parameters = table("parameters")
    fit = table("fit")
    identifiability = table("identifiability")
    composite_loads = table("composite_loads")

    _shown = ("parameters",)
    _formats = {
        "samples": ("samples", "{:,}"),
        "free": ("parameters", "{:,}"),
        "rank": ("rank", "{:,}"),
        "fitted": ("fitted", "{:,}"),
        "mw_error": ("misfit of P", "{:.2%} of the load"),
        "mvar_error": ("misfit of Q", "{:.2%} of the load"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [PARAMETERS, IDENTIFIABILITY, FIT, COMPOSITE_LOADS]

    def _lead(self) -> str:
        summary = self.summary
        return (
            f"The record identifies {summary['fitted']} of {summary['free']} parameters. The model misses P by "
            f"{summary['mw_error']:.2%} of the load, and Q by {summary['mvar_error']:.2%}."
        )
