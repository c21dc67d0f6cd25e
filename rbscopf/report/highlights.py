"""The first screen of a report: a few small tables that answer the reader's question."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.settings import RISK_CONTROLS
from rbscopf.formats.load import self_contained
from rbscopf.report.tables import ranked
from rbscopf.results.numbers import more_or_less, significant
from rbscopf.results.result import SOLVED, Result, Study
from rbscopf.results.schedule import Schedule
from rbscopf.studies.compare import Comparison
from rbscopf.studies.frontier import Frontier, operating_points
from rbscopf.studies.scenarios import Scenarios
from rbscopf.studies.solve import solve

MOST_ROWS = 8
# The figures that set one dispatch beside another.
MEASURES = {
    "cost": "Cost, {money}",
    "risk": "Risk",
    "overload_mw": "Overload, MW",
    "penalty": "Penalties, {money}",
    "load_payments": "Load pays, {money}",
    "generator_revenue": "Generators earn, {money}",
    "lmp": "Mean price, $/MWh",
    "tonnes": "Emissions, tonnes an hour",
}


@dataclass(frozen=True)
class Panel:
    """`words` marks the columns that hold text, and not numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    words: tuple[int, ...] = (0,)


@dataclass(frozen=True)
class Highlights:
    lead: str
    panels: list[Panel] = field(default_factory=list)


def highlights(study: Study) -> Highlights:
    if isinstance(study, Result) and study.status in SOLVED:
        return _of_result(study)
    panels = []
    if isinstance(study, Frontier) and study.summary["points"]:
        panels = [_operating_points(study)]
    elif isinstance(study, Scenarios):
        panels = [_scenarios(study)]
    elif isinstance(study, Comparison):
        panels = [_models(study)]
    elif isinstance(study, Schedule) and study.summary["cleared"]:
        panels = [_day(study), *_uplift(study)]
    return Highlights(study._lead(), panels)


def text(name: str, value: Any, sign: str = "") -> str:
    if value is None or pd.isna(value):
        return ""
    if name == "kr":  # rounded up, so that the least risk can still be reached with it
        return significant(math.ceil(value * 1e4 - 1e-6) / 1e4, 5)
    if name in ("risk", "dc_risk", "kc"):
        return ("+" if sign and value > 0 else "") + significant(value, 3)
    return f"{value:{sign}z,.2f}" if name == "lmp" or abs(value) < 100 else f"{value:{sign}z,.0f}"


def change(name: str, value: Any, base: Any) -> str:
    """As in "+1,200 (+3.2%)"."""
    if value is None or base is None or pd.isna(value - base):
        return ""
    if abs(value - base) <= 1e-7 * abs(base) + 1e-12:
        return "no change"
    share = f" ({(value - base) / abs(base):+z.1%})" if base else ""
    return text(name, value - base, "+") + share


def _figures(result: Result) -> dict[str, Any]:
    return result.summary | (result.summary["settlement"] or {})


def _scopf(result: Result) -> dict[str, Any]:
    """SCOPF's figures under the same rules. Without the case, only those that the run came to know."""
    summary = result.summary
    known = {
        "cost": summary.get("scopf_cost"),
        "risk": summary["risk_reference"],
        "overload_mw": summary.get("scopf_overload_mw"),
    }
    if result._case is None or result._settings is None or summary["extended"] or summary.get("network") == "ac":
        return known
    plain = replace(
        result._settings, kc=1.0, kc_by=None, at=None, method="benders", kr=None, risk_limit=None, risk_price=None
    )
    solved = solve(self_contained(result._case, plain).replace(series=None))
    return _figures(solved) if solved.status in SOLVED else known


def _of_result(result: Result) -> Highlights:
    settings, own = result.summary["settings"], _figures(result)
    is_scopf = settings["kc"] == 1 and all(settings[name] is None for name in ("kc_by", *RISK_CONTROLS))
    scopf = {} if is_scopf and "ac_check" not in own else _scopf(result)
    lead = result._lead()
    if scopf.get("cost") is not None:
        lead = f"The dispatch costs {result.cost:,.2f} $/h{_against(own, scopf)}"
    panel = _beside("This dispatch", own, "Ordinary SCOPF", scopf, "$/h")
    return Highlights(lead, [replace(panel, note=meaning_of_risk(result)), _extreme_prices(result)])


def _against(own: dict[str, Any], scopf: dict[str, Any]) -> str:
    extra, parts = own["cost"] - scopf["cost"], []
    said = ", the same as ordinary SCOPF"
    if abs(extra) >= 0.005:
        said = f", which is {more_or_less(extra, f'{abs(extra):,.2f} $/h')} than ordinary SCOPF"
    for name, words in (("risk", "Its risk is {}"), ("load_payments", "load pays {}")):
        if (scopf.get(name) or 0) > 0:
            share = own[name] / scopf[name] - 1
            parts.append(words.format(more_or_less(share, f"{abs(share):.1%}") if abs(share) >= 5e-4 else "the same"))
    rest = ", and ".join(parts)
    return f"{said}. {rest[:1].upper()}{rest[1:]}." if rest else f"{said}."


def _beside(name: str, own: dict[str, Any], other_name: str, other: dict[str, Any], money: str) -> Panel:
    shown = [
        key for key in MEASURES if own.get(key) is not None and (key != "overload_mw" or own[key] or other.get(key))
    ]
    rows = [[MEASURES[key].format(money=money), text(key, own[key])] for key in shown]
    if other.get("cost") is None:
        return Panel("Cost, risk and who pays", ["", name], rows)
    for row, key in zip(rows, shown, strict=True):
        row += [text(key, other.get(key)), change(key, own[key], other.get(key))]
    return Panel("Cost, risk and who pays", ["", name, other_name, "Change"], rows)


def meaning_of_risk(result: Result) -> str:
    summary, settings = result.summary, result.summary["settings"]
    if not summary["contingencies"]:
        return "No outage was considered, so the dispatch has no risk after one."
    count = summary["contingencies"]
    said = f"Risk adds up, over {count:,} outages, the chance of each times how severely it loads the lines"
    if summary.get("voltage_risk"):
        return f"{said} and lowers the voltages. Low voltage is {summary['voltage_risk'] / result.risk:.0%} of it."
    if not isinstance(settings["severity"], str):
        return f"{said}, by your own severity curve."
    if not result.risk:
        return f"{said}; here none loads a monitored line beyond {settings['threshold']:.0%} of its rating."
    if result.risk > 0.5:
        return f"{said}; {significant(result.risk, 3)} is as bad as that many lines at their full rating, all the time."
    period = "hour" if settings["interval_hours"] == 1 else "interval"
    return (
        f"{said}; {significant(result.risk, 3)} is as bad as an outage that takes one line to its full rating "
        f"in one {period} out of {significant(1 / result.risk, 2)}."
    )


def _extreme_prices(result: Result) -> Panel:
    """Neighbours often share one price, so each price is shown once, at its bus of most load."""
    prices = result.prices.dropna(subset="lmp").sort_values("load_mw", ascending=False, kind="stable")
    distinct = prices[~prices["lmp"].round(2).duplicated()].sort_values("lmp", ascending=False)
    explainer, rows = result._explainer, []
    for row in pd.concat([distinct.head(2), distinct.iloc[2:].tail(2)]).itertuples():
        why = f"{row.congestion:+z,.2f} for congestion and {row.risk:+z,.2f} for risk"
        if getattr(row, "stability", 0):
            why += f", with {row.stability:+z,.2f} for stability"
        if explainer:
            why = _largest_cause(result.explain(row.bus))
        rows.append([f"{row.bus} {getattr(row, 'name', '')}".strip(), text("lmp", row.lmp), why])
    energy = prices["energy"].round(2).unique()
    note = f"Causes add to an energy price of {energy[0]:z,.2f} $/MWh." if len(energy) == 1 else ""
    return Panel("The highest and lowest prices", ["Bus", "$/MWh", "Largest cause"], rows, note, (0, 2))


def _largest_cause(causes: pd.DataFrame) -> str:
    for cause in causes.itertuples():
        if cause.kind != "other" and abs(cause.price) >= 0.005:
            return f"{cause.price:+,.2f} from {cause.cause}"
    return "No limit or risk moves it."


def _against_first(
    title: str, label: str, names: list[str], table: pd.DataFrame, extra: dict[str, str], note: str
) -> Panel:
    """A row per dispatch, with its changes from the first row's."""
    base, rows = table.iloc[0], []
    overloads = bool((table["overload_mw"] > 0).any())
    for at, (name, (_, row)) in enumerate(zip(names, table.iterrows(), strict=True)):
        cells = [name, *(text(key, row[key]) for key in extra)]
        for key in ("cost", "risk", "load_payments", "lmp"):
            cells.append(change(key, row[key], base[key]) if at and pd.notna(base[key]) else text(key, row[key]))
        if pd.isna(row["cost"]):
            cells[len(extra) + 1] = "no solution" if row["status"] == "infeasible" else "not finished"
        rows.append([*cells, text("mw", row["overload_mw"])] if overloads else cells)
    header = [label, *extra.values(), "Cost, $/h", "Risk", "Load pays, $/h", "Mean price, $/MWh"]
    return Panel(title, [*header, "Overload, MW"] if overloads else header, rows, note)


def _operating_points(frontier: Frontier) -> Panel:
    points = operating_points(frontier)
    note = (
        "Rows below the first show their change from it. K_C scales each line's limit after an outage, and K_R is risk "
        "as a share of SCOPF's. To clear a point, give its two values to rbscopf solve as --kc and --kr."
    )
    return _against_first("Operating points", "", list(points.index), points, {"kc": "K_C", "kr": "K_R"}, note)


def _scenarios(study: Scenarios) -> Panel:
    rows = ranked(study, "scenarios")
    others = rows[rows["scenario"] != "base"]
    shown = pd.concat([study.scenarios.head(1), others.head(MOST_ROWS)])
    title = "Changes from the base" + (
        f": the largest {MOST_ROWS} of {len(others):,}" if len(others) > MOST_ROWS else ""
    )
    return _against_first(title, "Scenario", list(shown["scenario"]), shown, {}, "Cost leaves out penalties.")


def _models(study: Comparison) -> Panel:
    note = (
        "Rows below the first show their change from it. SCOPF allows no overload after an outage. RBOPF limits risk "
        "alone. The highly secure (HSM), economic-secure (ESM) and highly economic (HEM) modes limit both."
    )
    models = study._full("compare")
    beside = {"dc_cost": "Cost in DC, $/h", "dc_risk": "Risk in DC"} if "dc_cost" in models else {}
    return _against_first("The five models", "Model", list(models["model"]), models, {"kc": "K_C"} | beside, note)


def _day(study: Schedule) -> Panel:
    summary, rows = study.summary, study._full("intervals").dropna(subset="cost")
    weight = rows["load_mw"].clip(1e-9)
    own = {"cost": summary["cost"], "risk": summary["risk"], **summary["settlement"]}
    sced = {"cost": summary["sced_cost"], "risk": summary["sced_risk"]}
    if summary["objective"] - summary["cost"] > 0.005:
        own["penalty"] = summary["objective"] - summary["cost"]
        sced["penalty"] = None if sced["cost"] is None else summary["sced_objective"] - sced["cost"]
    for figures, column in ((own, "lmp"), (sced, "sced_lmp")):
        figures["lmp"] = np.average(rows[column], weights=weight) if rows[column].notna().all() else None
    panel = _beside("This run", own, f"Ordinary {study._plain.split()[0]}", sced, "$")
    note = "Money is the total over the intervals that cleared, and cost leaves out penalties. Risk is their mean."
    return replace(panel, note=note)


def _uplift(study: Schedule) -> list[Panel]:
    if not study.summary.get("lost_opportunity") and not study.summary.get("make_whole"):
        return []
    prices = {"": "At these prices", "relaxed_": "At the relaxed prices"}
    prices = {prefix: title for prefix, title in prices.items() if f"{prefix}make_whole" in study.summary}
    rows = [
        [label, *(text(name, study.summary[prefix + name]) for prefix in prices)]
        for name, label in (("make_whole", "Make-whole payments, $"), ("lost_opportunity", "Lost opportunity, $"))
    ]
    note = (
        "Prices do not cover every start, or every hour at least output. Make-whole payments cover the units' losses. "
        "Lost opportunity is what units would gain by scheduling themselves, and includes those losses."
    )
    return [Panel("What prices leave unpaid", ["", *prices.values()], rows, note)]
