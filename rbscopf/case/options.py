"""Options of the studies that judge a dispatch or a system. They are like settings, but no case stores them."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

from rbscopf.case.settings import checked, flag, number, one_of, setting, switch, text, whole
from rbscopf.errors import InputError

INDICES = ("current", "mva", "mw", "voltage", "reactive", "xp2", "xp2_weighted")
CLASSES = ("interruptible", "firm", "critical")  # of load, in the order in which they are cut
AC, ASSESS, PAIRS = "AC power flow", "assessment", "pairs of outages"
SYSTEM, ESTIMATE, SPREAD = "reliability model", "reliability method", "uncertain load"
COMMITMENT, REMEDY = "commitment", "remedial actions"
Options = TypeVar("Options")


def names(value: Any) -> tuple[str, ...]:
    items = value.split(",") if isinstance(value, str) else value if hasattr(value, "__iter__") else [value]
    words = tuple(dict.fromkeys(str(item).strip() for item in items))
    if not words or not all(words) or isinstance(value, bool):
        raise ValueError("one id or several, as in 4,12")
    return words


def source(value: Any) -> Any:
    """A path, or a DataFrame."""
    return value if hasattr(value, "columns") else text(value)


def share(value: Any) -> float:
    """As 0.01 or 1%."""
    try:
        return number(0, 0.999, above=True)(float(value[:-1]) / 100 if str(value).endswith("%") else value)
    except ValueError:
        raise ValueError("a share above 0 and below 1, as in 0.01 or 1%") from None


def fraction(value: Any) -> float:
    """As `share`, or 0."""
    try:
        return number(0, 0)(value)
    except ValueError:
        return share(value)


# fmt: off
@dataclass(frozen=True)
class FlowOptions:
    q_limits: bool = setting(True, switch, AC, "", "hold the units within their reactive limits")
    slack: str | None = setting(None, one_of("reference", "distributed"), AC, "reference|distributed",
        "who supplies the losses; the default is reference for the case's own dispatch, else distributed")
    form: str = setting("polar", one_of("polar", "quadratized"), AC, "polar|quadratized", "form of the equations")


@dataclass(frozen=True)
class AcOptions(FlowOptions):
    vmin: float | None = setting(None, number(0), AC, "PU", "lowest voltage allowed, in place of each bus's own")
    vmax: float | None = setting(None, number(0, inf=True), AC, "PU", "highest voltage allowed, likewise")


@dataclass(frozen=True)
class CheckOptions(AcOptions):
    top: int | str = setting("all", one_of("all", other=whole(0)), ASSESS, "N|all",
        "run only the N worst contingencies in AC")
    low_voltage: float | None = setting(None, number(0, 2, above=True), ASSESS, "PU",
        "add to the AC risk a severity that starts below this voltage, and is 1 at the bus's lowest allowed")


@dataclass(frozen=True)
class AssessOptions(CheckOptions):
    rank_by: str = setting("dc", one_of("dc", *INDICES), ASSESS, "|".join(("dc", *INDICES)),
        "rank by severity in DC, or by a performance index")
    ranking: str = setting("costate", one_of("costate", "states", "exact"), ASSESS, "costate|states|exact",
        "estimate that index to first order, take it from linearised states, or solve every contingency for it")
    exponent: int = setting(1, whole(1, 20), ASSESS, "N", "the indices' terms are raised to the power 2N")
    qv: tuple[str, ...] | None = setting(None, names, ASSESS, "BUS,...", "trace Q-V curves at these buses")


@dataclass(frozen=True)
class PairOptions(AcOptions):
    dc: bool = setting(False, switch, PAIRS, "", "take every pair in DC, in place of the screened ones in AC")
    exhaustive: bool = setting(False, switch, PAIRS, "", "take every pair, and report what the screen missed")
    min_lodf: float = setting(0.05, number(0, inf=True), PAIRS, "F",
        "pair a lost branch with those that take over this share of its flow")
    min_change: float = setting(0.05, number(0, inf=True), PAIRS, "F",
        "pair a lost unit with the branches and units whose MVA or Mvar change by this share")
    min_loading: float = setting(0.8, number(0, inf=True), PAIRS, "F",
        "pair two outages that together may load a branch that both affect this far")
    allowance: float = setting(1.25, number(0), PAIRS, "F",
        "pair two outages whose summed effects, times F, break a limit; 0 is Mitra's screen alone")
    worst: int = setting(20, whole(0), PAIRS, "N", "pairs to write as a contingency file")
    added_harm: bool = setting(False, switch, PAIRS, "", "list only the pairs that do harm which neither does alone")


@dataclass(frozen=True)
class RemedyOptions(AcOptions):
    rating: str = setting("lte", one_of("normal", "lte", "ste"), REMEDY, "normal|lte|ste",
        "rating that limits flow after an outage")
    priorities: Any = setting(None, source, REMEDY, "FILE", "each bus's interruptible and critical shares of load")
    pairs: bool = setting(False, switch, REMEDY, "", "mend every pair of the contingencies too")


@dataclass(frozen=True)
class ReliabilityOptions:
    groups: Any = setting(None, source, SYSTEM, "FILE", "common-mode outages, bus faults and stuck breakers")
    weather: Any = setting(None, source, SYSTEM, "FILE", "each region's mean spells of normal and adverse weather")
    load_levels: Any = setting(None, source, SYSTEM, "FILE", "factors on the load and their probabilities")
    level_hours: float = setting(24.0, number(0.1, 8760), SYSTEM, "H", "the load level is drawn anew this often")
    priorities: Any = setting(None, source, SYSTEM, "FILE", "each bus's interruptible and critical shares of load")
    network: str = setting("dc", one_of("dc", "ac", "transport", "copper"), SYSTEM, "dc|ac|transport|copper",
        "both of Kirchhoff's laws in DC or in AC, the current law alone, or no network")
    rating: str = setting("normal", one_of("normal", "lte", "ste"), SYSTEM, "normal|lte|ste", "rating that limits flow")
    method: str = setting("sampling", one_of("sampling", "sequential", "enumeration", "convolution"), ESTIMATE,
        "sampling|sequential|enumeration|convolution", "convolution is exact, for generation alone")
    precision: float = setting(0.01, share, ESTIMATE, "F", "stop at this relative standard error in LOLP and EDNS")
    max_samples: int = setting(5_000_000, whole(2), ESTIMATE, "N", "stop after this many states, drawn or listed")
    max_years: int = setting(100_000, whole(1), ESTIMATE, "N", "stop after simulating this many years")
    control_variate: bool = setting(True, switch, ESTIMATE, "", "correct by the exact indices of generation alone")
    antithetic: bool = setting(True, switch, ESTIMATE, "", "draw states in opposite pairs")
    importance: bool = setting(True, switch, ESTIMATE, "", "draw the states that lose load more often")
    depth: int | None = setting(None, whole(0), ESTIMATE, "N",
        "list up to N outages at once; 2, unless --min-probability is given")
    min_probability: float | None = setting(None, number(0, 1, above=True), ESTIMATE, "P", "list no rarer state")
    successes: int | None = setting(None, whole(1), ESTIMATE, "N",
        "list no more of a state's children after N in a row lose nothing")


@dataclass(frozen=True)
class SpreadOptions(AcOptions):
    load_sd: float = setting(0.03, share, SPREAD, "F", "each load's standard deviation, as a share of itself")
    correlation: float = setting(0.5, number(0, 1), SPREAD, "F", "between loads in different areas")
    load_model: Any = setting(None, source, SPREAD, "FILE", "MW by variable and bus, in place of those two")
    distribution: str = setting("normal", one_of("normal", "uniform"), SPREAD, "normal|uniform", "of the variables")
    method: str = setting("linear", one_of("linear", "monte-carlo"), SPREAD, "linear|monte-carlo",
        "linearise the AC network, or solve it for every sample")
    points: int = setting(1, whole(1, 10), SPREAD, "N", "linearise at N points of each of the three main variables")
    samples: int | None = setting(None, whole(2), SPREAD, "N", "8,192 if linear, else 2,000; fewer on a large network")
    dc: bool = setting(False, switch, SPREAD, "", "use DC flows, which need no AC data")
    transfer: tuple[str, ...] | None = setting(None, names, SPREAD, "AREA,AREA",
        "find the transfer capability from the first to the second")


@dataclass(frozen=True)
class CommitOptions:
    gap: float = setting(0.005, fraction, COMMITMENT, "G", "stop once the objective is within this share of its bound")
    count: int | None = setting(None, whole(1), COMMITMENT, "N", "commit only N intervals")
    window: int | None = setting(None, whole(1), COMMITMENT, "N", "decide N intervals at a time; by default all")
    step: int | None = setting(None, whole(1), COMMITMENT, "N", "keep the first N of each window; by default all")
    stretch: int | None = setting(None, whole(1), COMMITMENT, "N",
        "start afresh from the case's initial state every N intervals, so that --jobs can share the run")
    sced: bool = setting(False, switch, COMMITMENT, "", "commit under plain N-1 too, as --kr does for its reference")
    relaxed_prices: bool = setting(False, switch, COMMITMENT, "",
        "add the prices of a commitment in which units may be partly on, and their uplift")
# fmt: on

KINDS = (CheckOptions, AssessOptions, PairOptions, RemedyOptions, ReliabilityOptions, SpreadOptions, CommitOptions)
DISPATCH_OPTIONS = ("q_limits", "vmin", "vmax", "low_voltage")  # those of an AC dispatch
FILE_OPTIONS = ("groups", "weather", "load_levels", "priorities", "load_model", "guess")


def recorded(options: Any) -> dict[str, Any]:
    """For a summary, in which a table in memory has only a mention."""
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    return {name: "(table)" if hasattr(value, "columns") else value for name, value in values.items()}


def take(kind: type[Options], given: dict[str, Any]) -> Options:
    """Remove these options from the keywords, and check them. None leaves the default."""
    values = {}
    for field in fields(kind):  # type: ignore[arg-type]
        if (value := given.pop(field.name, None)) is not None:
            values[field.name] = checked(flag(field.name), field.metadata["parse"], value)
    return kind(**values)


def take_if(wanted: Any, name: str, kind: type[Options], given: dict[str, Any]) -> Options | None:
    """The options that go with the switch `name`, if it is on."""
    used = [field.name for field in fields(kind) if given.get(field.name) is not None]  # type: ignore[arg-type]
    options = take(kind, given)
    if checked(flag(name), switch, wanted):
        return options
    if used:
        raise InputError(f"{flag(used[0])} applies only with {flag(name)}. Give that too, or leave it out.")
    return None


def is_ac(network: Any) -> bool:
    return checked("--network", one_of("dc", "ac"), network) == "ac"


def take_for_ac(given: dict[str, Any]) -> CheckOptions:
    """The options of an AC dispatch. It always runs every contingency, and shares the losses among the units."""
    own = {name: given.pop(name, None) for name in DISPATCH_OPTIONS}
    for field in fields(AssessOptions):
        if given.pop(field.name, None) is not None:
            raise InputError(f"{flag(field.name)} is for judging a dispatch, not for --network ac. Leave it out.")
    return take(CheckOptions, own)
