"""The studies in time, for the terminal."""

from typing import TYPE_CHECKING

from rbscopf.report.terminal import MONEY, RISK, console, print_head

if TYPE_CHECKING:
    from rbscopf.dynamics.results import DynamicPairs, LoadFit, Simulation, Stability, StabilityLimits

_FAULT = {"branch": "{}", "from_bus": "{}", "place": "{:.0%}", "fault_type": "{}"}


def print_simulation(study: "Simulation") -> None:
    print_head(console(), "Events", study.events, {"time": "{:.4f}", "event": "{}", "element": "{}", "id": "{}"})
    formats = {"parameter": "{}", **dict.fromkeys(("value", "change", "sensitivity", "effect", "error"), RISK)}
    for name, own in list(study.sensitivity_ranking.groupby("output", sort=False))[:10]:
        reach = dict.fromkeys(own[["largest_fall", "largest_rise"]].dropna(axis=1, how="all").columns, "{:.3g}")
        print_head(console(), f"Parameters, by their effect on {name}", own, formats | reach, 5)


def print_stability(study: "Stability") -> None:
    out, faults = console(), study.faults.rename(columns={"critical_clearing_time": "critical_time"})
    formats = _FAULT | ({"protection": "{}"} if faults["protection"].nunique() > 1 else {})
    if faults["branch"].isna().any():
        formats = {"contingency": "{}"} | formats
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


def print_pairs(study: "DynamicPairs") -> None:
    pairs, alone = study.dynamic_pairs, study.dynamic_pairs["first"] == "intact"
    formats = {
        "second": "{}",
        "status": "{}",
        "peak_angle": "{:.1f}",
        "seconds": "{:.2f}",
        "units_lost": "{}",
        "class": "{}",
    }
    print_head(console(), "Single outages, from the worst", pairs[alone], formats, 5)
    print_head(console(), "Pairs, from the worst", pairs[~alone], {"first": "{}", **formats})


def print_fit(study: "LoadFit") -> None:
    formats = {"parameter": "{}", **dict.fromkeys(("value", "error", "held_effect", "guess"), RISK), "status": "{}"}
    print_head(console(), "Fitted parameters", study.parameters[study.parameters["status"] != "held"], formats, 50)
