"""Options of the studies in time. They are like those of options.py."""

import re
from dataclasses import Field, dataclass, fields
from typing import Any

from rbscopf.case.options import FlowOptions, names, share, source
from rbscopf.case.settings import number, one_of, setting, switch, whole

RUN, FAULT, FAULTS, IMPACT, LIMIT = "simulation", "the fault", "faults", "impact of instability", "the limit"
SENSITIVITY, PAIRS_IN_TIME, FIT = "sensitivities", "pairs of outages in time", "fitting a load"
FAULT_TYPES = ("three-phase", "two-phase", "single-phase")


def duration(value: Any) -> float | str:
    """Seconds, or cycles of the case's frequency."""
    cycles = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*c(ycles?)?\s*", str(value), re.IGNORECASE)
    if cycles:
        return f"{float(cycles[1]):g}cycles"
    try:
        return number(0, 60)(value)
    except ValueError:
        raise ValueError("at most 60 seconds, as in 0.1, or cycles, as in 5cycles") from None


def seconds(time: float | str, frequency: float) -> float:
    """Of a `duration`."""
    return float(time.removesuffix("cycles")) / frequency if isinstance(time, str) else time


def type_shares(value: Any) -> tuple[float, ...]:
    if isinstance(value, str) and value in FAULT_TYPES:
        return tuple(float(kind == value) for kind in FAULT_TYPES)
    try:
        shares = tuple(map(number(0, 1), value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        shares = ()
    if len(shares) != len(FAULT_TYPES) or abs(sum(shares) - 1) > 1e-6:
        raise ValueError("three shares that sum to 1, as in 0.01,0.19,0.8, or one type, as in three-phase")
    return shares


# fmt: off
@dataclass(frozen=True)
class RunOptions(FlowOptions):
    clear: float | str = setting("5cycles", duration, RUN, "SECONDS", "when a fault is cleared, as in 0.1 or 6cycles")
    duration: float = setting(5.0, number(0, 600, above=True), RUN, "SECONDS", "how long to run from the fault's start")
    step: float = setting(1 / 240, number(1e-5, 0.02), RUN, "SECONDS", "the longest time step")
    fault_reactance: float = setting(1e-4, number(1e-9), RUN, "X", "of a fault, per unit on the system's base")
    negative_sequence: float = setting(1.0, number(0, above=True), RUN, "F",
        "that network's impedance at a fault, as a multiple of the positive sequence's")
    zero_sequence: float = setting(1.0, number(0), RUN, "F", "likewise")
    loads: str = setting("impedance", one_of("impedance", "current"), RUN, "impedance|current",
        "what a load's MW keep constant")
    angle_limit: float = setting(180.0, number(0, 1e5, above=True), RUN, "DEGREES",
        "a run is unstable once two rotors are this far apart")
    simplify: bool = setting(False, switch, RUN, "",
        "drop unknown controllers, and make units without a known machine negative loads")


@dataclass(frozen=True)
class SimulateOptions(RunOptions):
    clear: float | str = setting("5cycles", one_of("critical", other=duration), FAULT, "SECONDS|critical",
        "when it is cleared, as in 0.1 or 6cycles; critical finds the longest time that is stable")
    fault: tuple[str, ...] | None = setting(None, names, FAULT, "BUS", "where it is")
    trip: tuple[str, ...] | None = setting(None, names, FAULT, "BRANCH,...",
        "what opens to clear it, as in 5-7-1; a unit is written generator:2-1")
    place: float | None = setting(None, number(0, 1), FAULT, "F",
        "put it on the first tripped branch, this share of the way from --fault or else from its from_bus")
    fault_type: str = setting("three-phase", one_of(*FAULT_TYPES), FAULT, "|".join(FAULT_TYPES), "each is to earth")
    out_before: tuple[str, ...] | None = setting(None, names, FAULT, "BRANCH,...",
        "take these out, and solve the power flow again, before the fault")
    watch: tuple[str, ...] | None = setting(None, names, FAULT, "BUS,...", "record the voltages of these buses too")
    sensitivity: tuple[str, ...] | None = setting(None, names, SENSITIVITY, "PARAMETER,...",
        "find how the run moves with these, as in h:2-1, mw:2-1, clear, share_d:5, loads or machines")
    output: tuple[str, ...] | None = setting(None, names, SENSITIVITY, "QUANTITY:ID,...",
        "the curves to follow, as in angle:2-1 or vm:5; by default the widest swings and the watched voltages")
    change: float = setting(0.1, number(-1, 10), SENSITIVITY, "F",
        "predict the run for this relative change of each, and measure the error")


@dataclass(frozen=True)
class RiskOptions(RunOptions):
    faults: tuple[str, ...] | None = setting(None, names, FAULTS, "BRANCH,...", "fault only these of the contingencies")
    fault_types: tuple[float, ...] = setting((0.01, 0.19, 0.8), type_shares, FAULTS, "F,F,F",
        "the shares of three-phase, two-phase and single-phase faults, or the name of one")
    places: int = setting(5, whole(2, 101), FAULTS, "N", "spots on each line, evenly spaced, with its ends")
    by_length: bool = setting(False, switch, FAULTS, "", "weigh the stretches between spots, not each spot alike")
    fault_rate: float = setting(0.4, number(0), FAULTS, "N", "faults a year on each line, if the case gives no rates")
    breaker_failure: float = setting(0.0, number(0, 1), FAULTS, "P", "the chance that a breaker fails to clear a fault")
    backup_clear: float | str = setting("15cycles", duration, FAULTS, "SECONDS", "when such a fault is cleared")
    false_trips: float = setting(0.0, number(0), FAULTS, "N", "trips a year of each line with no fault")
    hours_out: float = setting(10.0, number(0), IMPACT, "H", "how long a unit that loses step stays out")
    replacement_price: float = setting(37.5, number(), IMPACT, "P", "of its energy meanwhile, $/MWh")
    own_cost: float = setting(19.95, number(), IMPACT, "P", "of its own energy, $/MWh, if the case has no costs")
    restart_cost: float = setting(54225.0, number(0), IMPACT, "X", "$ for start-up and repair after each loss")
    line_cost: float = setting(108000.0, number(0), IMPACT, "X", "$ a mile to replace an overloaded conductor")


@dataclass(frozen=True)
class StabilityOptions(RiskOptions):
    critical: int | str = setting(100, one_of("all", other=whole(0)), FAULTS, "N|all",
        "find the critical clearing times of the N worst faults")


@dataclass(frozen=True)
class LimitOptions(RiskOptions):
    plant: tuple[str, ...] | None = setting(None, names, LIMIT, "GENERATOR,...", "limit these units' joint output")
    interface: tuple[str, ...] | None = setting(None, names, LIMIT, "NAME|BRANCH,...",
        "limit this flow; with --plant, it is the second axis of a nomogram")
    versus: tuple[str, ...] | None = setting(None, names, LIMIT, "GENERATOR,...",
        "a plant for the second axis of a nomogram")
    risk: float = setting(0.0, number(0), LIMIT, "R", "the risk to accept, $/h")
    up_to: float | None = setting(None, number(), LIMIT, "MW", "look no higher; by default as high as the units can go")


@dataclass(frozen=True)
class DynamicPairOptions(RunOptions):
    screen: str = setting("estimate", one_of("estimate", "mitra", "extended"), PAIRS_IN_TIME, "estimate|mitra|extended",
        "simulate the pairs of the widest estimated swing, Mitra's CR and PCR, or those of a large flow change or a "
        "weak second line")
    keep: float = setting(0.2, share, PAIRS_IN_TIME, "F", "how many of the pairs the estimate keeps")
    min_factor: float = setting(0.4, number(0, inf=True), PAIRS_IN_TIME, "F",
        "a pair is LCR unless one line takes over this share of the other's MW")
    high_energy: float | None = setting(None, number(0), PAIRS_IN_TIME, "MJ",
        "the kinetic energy that counts as high; by default the median of the single outages")
    high_impedance: float | None = setting(None, number(0), PAIRS_IN_TIME, "PU", "the change of impedance, likewise")
    exhaustive: bool = setting(False, switch, PAIRS_IN_TIME, "", "simulate every pair, to see what the screen missed")


@dataclass(frozen=True)
class FitOptions:
    free: tuple[str, ...] | None = setting(None, names, FIT, "PARAMETER,...", "fit only these; by default Mitra's 27")
    guess: Any = setting(None, source, FIT, "REGION|FILE", "the composite load to start from, which holds the others")
    columns: tuple[str, ...] | None = setting(None, names, FIT, "V,P,Q",
        "the record's columns or channels, if their names do not tell")
    base_kv: float | None = setting(None, number(0, above=True), FIT, "KV",
        "what 1 per unit is, for a voltage in kV or V; by default the voltage at the start")
    frequency: float | None = setting(None, number(1), FIT, "HZ", "that of the system; by default the record's, or 60")
# fmt: on

KINDS = (RiskOptions, SimulateOptions, StabilityOptions, LimitOptions, DynamicPairOptions, FitOptions)


def own_fields(kind: type[RunOptions]) -> list[Field[Any]]:
    """For a command that already has the options of the power flow."""
    return list(fields(kind)[len(fields(FlowOptions)) :])
