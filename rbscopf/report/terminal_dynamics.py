"""The studies in time, for the terminal."""

from typing import TYPE_CHECKING

from rbscopf.report.terminal import MONEY, RISK, console, print_head

if TYPE_CHECKING:
    from rbscopf.dynamics.results import Simulation, Stability, StabilityLimits

_FAULT = {"branch": "{}", "from_bus": "{}", "place": "{:.0%}", "fault_type": "{}"}


def print_simulation(study: "Simulation") -> None:
    print_head(console(), "Events", study.events, {"time": "{:.4f}", "event": "{}", "element": "{}", "id": "{}"})


def print_stability(study: "Stability") -> None:
    out, faults = console(), study.faults.rename(columns={"critical_clearing_time": "critical_time"})
    formats = _FAULT | ({"protection": "{}"} if faults["protection"].nunique() > 1 else {})
    formats |= {"status": "{}", "peak_angle": "{:.1f}", "critical_time": "{:.3f}", "units_lost": "{}", "risk": RISK}
    print_head(out, "Faults, from the worst (risk in $/h)", faults, formats)
    formats = {"contingency": "{}", "branch": "{}", "mw": MONEY, "normal": MONEY, "ste": MONEY, "risk": RISK}
    print_head(out, "Overloads after an outage", study.overload_risk, formats, 5)


def print_limits(study: "StabilityLimits") -> None:
    functions = study.limit_functions
    limiting = functions[functions["status"] != "stable"].sort_values("limit_mw", kind="stable")
    formats = _FAULT | ({"protection": "{}"} if limiting["protection"].nunique() > 1 else {})
    print_head(
        console(), "Faults, from the lowest limit", limiting, formats | {"limit_mw": "{:,.1f}", "units_lost": "{}"}
    )
