"""Every setting, once: its default, its check and its help. Flags and keywords both come from here."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from rbscopf.case.load_data import REGIONS
from rbscopf.errors import InputError, suggestion

Parser = Callable[[Any], Any]
Curve = tuple[tuple[float, float], ...]

MODE_KC = {"hsm": 1.0, "esm": 1.05, "hem": 1.2}
MODE_KR = 0.5
RISK_CONTROLS = ("kr", "risk_limit", "risk_price")
GROUP_KINDS = ("all", "area", "zone", "kv", "group", "branch", "generator")
# The settings that may name a file, and the other words that they take.
FILES: tuple[str, ...] = ("contingencies", "outages", "offers", "series", "commitment", "monitor", "hubs", "emissions")
FILES += ("dyr", "composite_load", "stability_limits")
WORDS: dict[str, tuple[str, ...]] = {"contingencies": ("none", "default"), "monitor": ("all", "controllable", "listed")}
WORDS |= {"outages": ("published",), "series": ("rts79",), "composite_load": ("none", *REGIONS)}
RULES: dict[str, dict[str, Any]] = {
    "thesis": {},
    "market": {"monitor": "controllable", "risk_penalty": "auto", "pricing_run": 1.0},
}


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False, inf: bool = False) -> Parser:
    """A number in [low, high]; `above` excludes `low`, and `inf` allows infinity."""
    wanted = "a number"
    if low > -math.inf:
        wanted += f" above {low:g}" if above else f" of at least {low:g}"
    if high < math.inf:
        wanted += f" and at most {high:g}"

    def parse(value: Any) -> float:
        try:
            x = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            x = math.nan
        if not low <= x <= high or (above and x == low) or (math.isinf(x) and not inf):
            raise ValueError(wanted + (", or inf" if inf else ""))
        return x

    return parse


def whole(low: int, high: float = math.inf) -> Parser:
    def parse(value: Any) -> int:
        try:
            x = number(low, high)(value)
        except ValueError:
            x = math.nan
        if not x.is_integer():
            most = f" and at most {high}" if high < math.inf else ""
            raise ValueError(f"a whole number of at least {low}{most}")
        return int(x)

    return parse


def one_of(*words: str, other: Parser | None = None) -> Parser:
    def parse(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        wanted = " or ".join(words)
        if other is None:
            raise ValueError(wanted)
        try:
            return other(value)
        except ValueError as error:
            raise ValueError(f"{wanted} or {error}") from None

    return parse


def switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError("true or false")
    return bool(value)


def text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("a name or a path")
    return os.fspath(value)


def word_or_text(*words: str) -> Parser:
    def parse(value: Any) -> str:
        given = text(value)
        return given.strip().lower() if given.strip().lower() in words else given

    return parse


def group_names(value: str) -> list[tuple[str, str]]:
    """(kind, name) for each entry of "area:2,kv:345", or none at all if the text is not of that form."""
    entries = [(kind.strip().lower(), name.strip()) for kind, _, name in (e.partition(":") for e in value.split(","))]
    return entries if all(kind in GROUP_KINDS[1:] and name for kind, name in entries) else []


def names_file(setting: str, value: str | None) -> bool:
    if not value or value in WORDS.get(setting, ()):
        return False
    return setting != "monitor" or not group_names(value)


def curve(value: Any) -> Curve:
    """Points (loading, severity) of a convex, rising curve that starts at severity 0."""
    wanted = "(loading, severity) points of a convex, rising curve from severity 0, as in 0.8:0,1:1,1.2:5"
    try:
        pairs = [pair.split(":") for pair in value.split(",")] if isinstance(value, str) else value
        points = tuple((float(x), float(y)) for x, y in pairs)
        slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(points, points[1:], strict=False)]
    except (TypeError, ValueError, ZeroDivisionError):
        raise ValueError(wanted) from None
    loadings = [x for x, _ in points]
    valid = (
        slopes
        and all(math.isfinite(x + y) for x, y in points)
        and loadings == sorted(loadings)
        and loadings[0] >= 0
        and points[0][1] == 0
        and slopes[-1] > 0
        and all(a <= b + 1e-9 * abs(b) for a, b in zip([0.0, *slopes], slopes, strict=False))
    )
    if not valid:
        raise ValueError(wanted)
    return points


def group_entries(value: str) -> list[tuple[str, str, float]]:
    """(kind, name, number) for each entry of "area:2=1.2,kv:345=1.1". A bare number is for all."""
    entries = []
    for entry in value.split(","):
        group, _, amount = entry.rpartition("=")
        kind, _, name = (group or "all").partition(":")
        kind, name = kind.strip().lower(), name.strip()
        if kind not in GROUP_KINDS or (kind == "all") == bool(name):
            raise ValueError
        entries.append((kind, name, float(amount)))
    return entries


def by_group(amount: Parser) -> Parser:
    def parse(value: Any) -> str:
        words = ",".join(f"{name}={x}" for name, x in value.items()) if isinstance(value, Mapping) else str(value)
        try:
            for *_, x in group_entries(words):
                amount(x)
        except ValueError:
            kinds = ", ".join(GROUP_KINDS[1:])
            raise ValueError(
                f"entries such as area:2=1.2,kv:345=1.1, each by one of {kinds}, and none negative"
            ) from None
        return words

    return parse


def name_or_number(value: Any) -> str:
    if isinstance(value, bool) or not str(value).strip():
        raise ValueError("a name, a number or a time")
    return str(value).strip()


def checked(shown: str, parser: Parser, value: Any) -> Any:
    """Parse a value, or say what it must be."""
    try:
        return parser(value)
    except ValueError as error:
        raise InputError(f"{shown} is {value!r}, but must be {error}.") from None


def setting(default: Any, parse: Parser, group: str, shown: str, help: str) -> Any:
    return field(default=default, metadata={"parse": parse, "group": group, "shown": shown, "help": help})


RISK, NETWORK, MARKET, METHOD = "security and risk", "network and contingencies", "market", "method"
PRICING, DYNAMICS = "market rules", "dynamics"


@dataclass(frozen=True)
class Settings:
    """A complete, checked set of settings. Build one with `resolve`."""

    # fmt: off
    mode: str | None = setting(None, one_of(*MODE_KC), RISK, "hsm|esm|hem",
        "highly secure, economic-secure or highly economic mode: K_C of 1, 1.05 or 1.2, and K_R of 0.5")
    kc: float = setting(1.0, number(0, above=True, inf=True), RISK, "K",
        "K_C, the factor on each branch's limit after an outage; inf drops those limits")
    kc_by: str | None = setting(None, by_group(number(0, above=True, inf=True)), RISK, "GROUP=K,...",
        "K_C for groups of branches, as in kv:345=1.1,area:2=1.2; a later entry wins")
    kr: float | str | None = setting(None, one_of("min", other=number(0)), RISK, "K|min",
        "K_R, the risk limit as a multiple of ordinary SCOPF's risk; min takes the least attainable")
    risk_limit: float | None = setting(None, number(0), RISK, "R", "absolute risk limit")
    risk_price: float | None = setting(None, number(0), RISK, "X",
        "price risk at X $/h per unit, in place of a limit")
    corrective: float | None = setting(None, number(0), RISK, "F",
        "after a contingency each unit may move by F times its range")
    hard: bool = setting(False, switch, RISK, "", "allow no overload beyond the limits")
    penalty: float = setting(5000.0, number(0, above=True), RISK, "P", "cost of an overload, $/MWh")
    limit_rating: str = setting("lte", one_of("lte", "ste"), RISK, "lte|ste",
        "rating that limits post-contingency flow")
    severity: str | Curve = setting("linear", one_of("linear", "atr", other=curve), RISK, "linear|atr|CURVE",
        "severity curve; your own is written as loading:severity points, 0.8:0,1:1,1.2:5")
    threshold: float = setting(0.9, number(0, 0.999999), RISK, "C", "loading at which severity starts")
    c1: float = setting(3.0, number(1), RISK, "S", "atr severity at the ste rating")
    c2: float = setting(10.0, number(1), RISK, "S", "atr severity at the dal rating")
    normal_weight: float = setting(0.0, number(0), RISK, "W", "weight of the intact state's severity in risk")
    severity_cost: float = setting(0.0, number(0), RISK, "X", "add X $/h per unit of total severity")

    rules: str = setting("thesis", one_of(*RULES), PRICING, "thesis|market",
        "market means --monitor controllable --risk-penalty auto --pricing-run 1, each unless given")
    monitor: str = setting("all", word_or_text(*WORDS["monitor"]), PRICING, "all|controllable|listed|GROUPS|FILE",
        "the branches that have limits and risk; controllable drops those whose flow no decision moves")
    risk_penalty: float | str | None = setting(None, one_of("auto", "none", other=number(0)), PRICING, "X|auto|none",
        "let risk pass its limit at X $/h per unit; auto pays at most 0.05 percent of cost for 1 percent of risk")
    pricing_run: float | str | None = setting(None, one_of("none", other=number(0)), PRICING, "MW|none",
        "take prices from a second solve, with each overloaded limit raised to its flow plus MW")
    price_cap: float | None = setting(None, number(), PRICING, "P", "publish no price above P $/MWh")
    price_floor: float | None = setting(None, number(), PRICING, "P", "publish no price below P $/MWh")

    contingencies: str | None = setting(None, text, NETWORK, "FILE|default|none",
        "a CSV, .con or contab file; default is every branch whose loss does not split the network")
    outages: str | None = setting(None, text, NETWORK, "FILE|published",
        "failure rates, each row being a contingency; published takes those that the case brings")
    add_outages: str | None = setting(None, one_of("units", "radial", "both"), NETWORK, "units|radial|both",
        "add every unit, every branch that splits the network, or both, to the default list")
    scale_probability: str | None = setting(None, by_group(number(0)), NETWORK, "GROUP=F,...",
        "multiply probabilities, all or by group, as in area:2=10; entries multiply")
    interval_hours: float = setting(1.0, number(0, above=True), NETWORK, "H",
        "length of an interval, unless a series' timestamps give it")
    dc_model: str = setting("matpower", one_of("matpower", "series"), NETWORK, "matpower|series",
        "susceptance 1/(x tap), or x/(r^2+x^2) without taps and shifts")
    angle_limits: bool = setting(False, switch, NETWORK, "", "enforce angle differences on the intact network")
    scale_ratings: float = setting(1.0, number(0, above=True), NETWORK, "F", "multiply every rating")

    scale_load: float = setting(1.0, number(0), MARKET, "F", "multiply every load")
    offers: str | None = setting(None, text, MARKET, "FILE", "a CSV or .rop file, in place of the units' own costs")
    segments: int | str = setting(10, one_of("exact", other=whole(1, 1000)), MARKET, "N|exact",
        "chords per quadratic cost curve")
    loss: float = setting(0.0, number(), MARKET, "MW", "constant loss, drawn at the reference bus")
    marginal_losses: bool = setting(False, switch, MARKET, "", "supply and price the branches' resistive losses")
    voll: float | None = setting(None, number(0), MARKET, "P", "allow load shedding at this cost, $/MWh")
    price_reference: str | None = setting(None, name_or_number, MARKET, "BUS|load",
        "make the energy component this bus's price, or the load-weighted mean")
    hubs: str | None = setting(None, text, MARKET, "FILE", "named, weighted sets of buses to price")
    emissions: str | None = setting(None, text, MARKET, "FILE", "the units' emission rates, in tonnes per MWh")
    carbon_price: float = setting(0.0, number(0), MARKET, "P", "charge units P $ for each tonne that they emit")
    emission_cap: float | None = setting(None, number(0), MARKET, "T", "allow at most T tonnes an hour")
    series: str | None = setting(None, text, MARKET, "FILE|rts79",
        "loads, availability and outages by interval; rts79 is that system's published year of load")
    commitment: str | None = setting(None, text, MARKET, "FILE", "which units are on, by interval")
    start_idle: bool = setting(False, switch, MARKET, "",
        "take the units that are out of service as merely off, so that a commitment may start them")
    storage: str = setting("on", one_of("on", "off", "commit"), MARKET, "on|off|commit",
        "use the case's storage always, never, or only in a commitment")
    at: str | None = setting(None, name_or_number, MARKET, "TIME", "the interval to clear, or to start at")

    dyr: str | None = setting(None, text, DYNAMICS, "FILE", "a .dyr or CSV file of the machines and their controllers")
    composite_load: str | None = setting(None, word_or_text(*WORDS["composite_load"]), DYNAMICS, "REGION|FILE|none",
        "motors and air conditioners at every load, as in DSW_RES; or a file, or the --out folder of fit-load")
    stability_limits: str | None = setting(None, text, DYNAMICS, "FILE",
        "keep the limits of this file, or of this --out folder of rbscopf limits")

    method: str = setting("benders", one_of("benders", "lagrangian", "extensive"), METHOD,
        "benders|lagrangian|extensive", "how to solve; all reach one optimum")
    cuts: str = setting("branch", one_of("branch", "contingency", "single"), METHOD,
        "branch|contingency|single", "how risk is split among cuts")
    multiplier: str = setting("cutting-plane", one_of("cutting-plane", "subgradient"), METHOD,
        "cutting-plane|subgradient", "how the Lagrangian method moves its multiplier")
    max_rounds: int = setting(2000, whole(1), METHOD, "N", "stop after this many rounds")
    time_limit: float | None = setting(None, number(0), METHOD, "SECONDS", "stop after this long")
    seed: int = setting(0, whole(0, 2**31 - 1), METHOD, "N", "seed of the LP solver's tie-breaking")
    jobs: int | None = setting(None, whole(1), METHOD, "N", "cores to use; results do not depend on it")
    # fmt: on


FIELDS = {item.name: item for item in fields(Settings)}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse(given: Mapping[str, Any], where: str = "") -> dict[str, Any]:
    """Check each value. `where` names the file they came from; None unsets a setting."""
    prefix = f"{where}: " if where else ""
    parsed = {}
    for name, value in given.items():
        if name not in FIELDS:
            raise InputError(f"{prefix}there is no setting {name!r}.{suggestion(name, FIELDS)}")
        shown = prefix + name if where else flag(name)
        parsed[name] = None if value is None else checked(shown, FIELDS[name].metadata["parse"], value)
    for rivals in (RISK_CONTROLS, ("contingencies", "outages")):
        used = [name if where else flag(name) for name in rivals if parsed.get(name) is not None]
        if len(used) > 1:
            raise InputError(f"{prefix}{' and '.join(used)} contradict each other. Give one of them.")
    return parsed


def merge(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `given` over `stored`; a given setting also displaces its stored rivals."""
    displaced: set[str] = set()
    for rivals in (RISK_CONTROLS, ("contingencies", "outages")):
        if any(given.get(name) is not None for name in rivals):
            displaced.update(rivals)
    if given.get("mode"):
        displaced.update(("kc", *RISK_CONTROLS))
    merged = {name: value for name, value in stored.items() if name not in displaced} | dict(given)
    return {name: value for name, value in merged.items() if value is not None}


def resolve(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Settings:
    """Combine a case's own settings with the caller's, and expand the mode and the rules."""
    values = merge(stored, parse(given))
    settings = Settings(**RULES[values.get("rules", "thesis")] | values)
    cap, floor = settings.price_cap, settings.price_floor
    if cap is not None and floor is not None and floor > cap:
        raise InputError(f"--price-floor {floor:g} is above --price-cap {cap:g}. Swap them.")
    if settings.mode and "kc" not in values:
        settings = replace(settings, kc=MODE_KC[settings.mode])
    if settings.mode and not any(name in values for name in RISK_CONTROLS):
        settings = replace(settings, kr=MODE_KR)
    return settings


def for_ac(settings: Settings) -> Settings:
    """The AC network has its true losses, so DC's allowances for them go."""
    return replace(settings, loss=0.0, marginal_losses=False)
