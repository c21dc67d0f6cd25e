"""What the studies in time return. docs/dynamics.md describes each column."""

from dataclasses import replace

from rbscopf.case.outputs import Output, output
from rbscopf.errors import listing
from rbscopf.results.numbers import significant
from rbscopf.results.outputs import FAULTS, STABILITY_LIMITS
from rbscopf.results.result import Judgement, figure, table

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
# fmt: on


class Simulation(Judgement):
    """One fault in time. Each table is the CSV file of its name."""

    peak_angle = figure("peak_angle")
    critical_clearing_time = figure("critical_clearing_time")
    trajectories = table("trajectories")
    events = table("events")

    _shown = ("events",)
    _formats = {
        "clearing_time": ("cleared after", "{:.4g} s"),
        "critical_clearing_time": ("critical time", "{:.4f} s"),
        "initial_angle": ("angle at rest", "{:.2f} degrees"),
        "peak_angle": ("widest angle", "{:.2f} degrees"),
        "seconds": ("simulated", "{:.4g} s"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [EVENTS, TRAJECTORIES]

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
            f"Of {summary['faults']:,} faults, {summary['unstable']:,} make a machine lose step. That is a risk of "
            f"{significant(summary['instability_risk'])} $/h. Overloads add {significant(summary['overload_risk'])}."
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
