"""Options of the studies that judge a dispatch or a system. They are like settings, but no case stores them."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

from rbscopf.case.settings import checked, flag, number, one_of, setting, switch, whole
from rbscopf.errors import InputError

INDICES = ("current", "mva", "mw", "voltage", "reactive")
AC, ASSESS, PAIRS = "AC power flow", "assessment", "pairs of outages"
Options = TypeVar("Options")


def names(value: Any) -> tuple[str, ...]:
    items = value.split(",") if isinstance(value, str) else value if hasattr(value, "__iter__") else [value]
    words = tuple(dict.fromkeys(str(item).strip() for item in items))
    if not words or not all(words) or isinstance(value, bool):
        raise ValueError("one id or several, as in 4,12")
    return words


# fmt: off
@dataclass(frozen=True)
class AcOptions:
    q_limits: bool = setting(True, switch, AC, "", "hold the units within their reactive limits")
    slack: str | None = setting(None, one_of("reference", "distributed"), AC, "reference|distributed",
        "who supplies the losses; the default is reference for the case's own dispatch, else distributed")
    form: str = setting("polar", one_of("polar", "quadratized"), AC, "polar|quadratized", "form of the equations")
    vmin: float | None = setting(None, number(0), AC, "PU", "lowest voltage allowed, in place of each bus's own")
    vmax: float | None = setting(None, number(0, inf=True), AC, "PU", "highest voltage allowed, likewise")


@dataclass(frozen=True)
class CheckOptions(AcOptions):
    top: int | str = setting("all", one_of("all", other=whole(0)), ASSESS, "N|all",
        "run only the N worst contingencies in AC")


@dataclass(frozen=True)
class AssessOptions(CheckOptions):
    rank_by: str = setting("dc", one_of("dc", *INDICES), ASSESS, "|".join(("dc", *INDICES)),
        "rank by severity in DC, or by a performance index")
    ranking: str = setting("costate", one_of("costate", "exact"), ASSESS, "costate|exact",
        "estimate that index to first order, or solve every contingency for it")
    exponent: int = setting(1, whole(1, 20), ASSESS, "N", "the indices' terms are raised to the power 2N")
    qv: tuple[str, ...] | None = setting(None, names, ASSESS, "BUS,...", "trace Q-V curves at these buses")


@dataclass(frozen=True)
class PairOptions(AcOptions):
    dc: bool = setting(False, switch, PAIRS, "", "take every pair in DC, in place of the screened ones in AC")
    exhaustive: bool = setting(False, switch, PAIRS, "", "solve every pair in AC, and report what the screen missed")
    min_lodf: float = setting(0.05, number(0, inf=True), PAIRS, "F",
        "pair a lost branch with those that take over this share of its flow")
    min_change: float = setting(0.05, number(0, inf=True), PAIRS, "F",
        "pair a lost unit with the branches and units whose MVA or Mvar change by this share")
    min_loading: float = setting(0.8, number(0, inf=True), PAIRS, "F",
        "pair two outages that together may load a branch that both affect this far")
    allowance: float = setting(1.25, number(0), PAIRS, "F",
        "pair two outages whose summed effects, times F, break a limit; 0 is Mitra's screen alone")
    worst: int = setting(20, whole(0), PAIRS, "N", "pairs to write as a contingency file")
# fmt: on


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
