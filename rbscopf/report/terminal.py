"""Short summaries for the terminal. Users' names are printed as text, never as markup."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rbscopf.pricing.components import EVERY_PART
from rbscopf.report.tables import ranked
from rbscopf.results.numbers import significant
from rbscopf.results.result import Result, Study
from rbscopf.results.schedule import Schedule

if TYPE_CHECKING:
    from rbscopf.assessment.results import Assessment, PairAnalysis
    from rbscopf.reliability.results import LoadFlowSpread, Reliability
    from rbscopf.results.remedies import Remedies
    from rbscopf.studies.compare import Comparison
    from rbscopf.studies.frontier import Frontier
    from rbscopf.studies.scenarios import Scenarios

MOST_ROWS = 12
_STYLES = {"optimal": "green", "relaxed": "yellow", "stopped": "yellow", "infeasible": "red"}
_STYLES |= {
    "locally optimal": "green",
    "secure": "green",
    "insecure": "yellow",
    "unsolved": "red",
    "exact": "green",
    "converged": "green",
    "bounded": "yellow",
    "partial": "yellow",
    "stable": "green",
    "unstable": "yellow",
    "failed": "red",
}
MONEY, RISK = "{:z,.2f}", "{:.4g}"
PRICE_PARTS = dict.fromkeys(("lmp", *EVERY_PART, "cap", "mvar_price"), MONEY)


def console(stderr: bool = False) -> Console:
    out = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not out.is_terminal:
        out.width = 200  # a file or a pipe has no edge to fold numbers at
    return out


def print_table(out: Console, title: str, frame: pd.DataFrame, formats: Mapping[str, str]) -> None:
    """Print the columns that `formats` names and the frame has."""
    columns = [name for name in formats if name in frame]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in columns:
        table.add_column(name.replace("_", " "), justify="left" if formats[name] == "{}" else "right", overflow="fold")
    for row in frame[columns].itertuples(index=False):
        table.add_row(*(Text(_cell(value, formats[name])) for name, value in zip(columns, row, strict=True)))
    out.print(Text(f"\n{title}", style="bold"))
    out.print(table)


def _cell(value: Any, form: str) -> str:
    if pd.isna(value):
        return "-"
    return significant(value) if form == RISK else form.format(value)


def print_headline(result: Study) -> None:
    out = console()
    out.print(Text.assemble((f"{result.summary['case']}: ", "bold"), (result.status, _STYLES[result.status])))
    for name, value in result._headline():
        out.print(f"  {name:<16}{value}")


def print_schedule(schedule: Schedule) -> None:
    table = schedule.intervals
    table = table.assign(status=table["status"].mask(table["out_of_reach"], "least risk"))
    if table["time"].dtype.kind == "M":
        table["time"] = table["time"].dt.strftime("%m-%d %H:%M")
    title = f"The first 24 of {len(table):,} intervals" if len(table) > 24 else "Intervals"
    formats = {
        "time": "{}",
        "status": "{}",
        "cost": "{:,.0f}",
        "sced_cost": "{:,.0f}",
        "risk": "{:.3g}",
        "sced_risk": "{:.3g}",
    }
    formats["lmp"] = MONEY
    if "gap" in schedule.summary:
        formats = {name: own for name, own in formats.items() if table[name].notna().any()} | {"units_on": "{:.0f}"}
    print_table(console(), f"{title} (cost in $/h, mean price in $/MWh)", table.head(24), formats)


def print_result(result: Result) -> None:
    out = console()
    _print_dispatch(out, result.dispatch)
    _print_prices(out, result.prices)
    print_head(out, "Hubs ($/MWh)", result.hub_prices, {"hub": "{}", **PRICE_PARTS})
    _print_causes(out, result.price_causes)
    if len(result.reserve_prices):
        figures = dict.fromkeys(("requirement_mw", "shortage_mw", "price"), MONEY)
        print_table(
            out, "Reserves ($/MW per hour)", result.reserve_prices.head(MOST_ROWS), {"reserve": "{}", **figures}
        )
    ends = {"branch": "{}", "from_bus": "{}", "to_bus": "{}"}
    figures = dict.fromkeys(("mw", "limit_mw", "overload_mw"), MONEY)
    print_head(out, "Overloads, from the largest", result.violations, ends | {"contingency": "{}"} | figures, 5)
    voltages = result.bus_summary[result.bus_summary["excess"] > 0]
    figures = dict.fromkeys(("vm", "limit"), "{:.4f}")
    print_head(out, "Voltages beyond their limits", voltages, {"bus": "{}", "contingency": "{}"} | figures, 5)
    held = result.constraints[result.constraints["kind"] == "stability"].rename(columns={"branch": "limit"})
    print_head(out, "Stability limits that bind", held, {"limit": "{}", "limit_mw": MONEY, "shadow_price": MONEY})
    branches = result.branch_summary.rename(columns={"contingency": "worst_after", "rating_value": "value_of_a_MW"})
    figures = {"risk": RISK, "share": "{:.0%}", "worst_after": "{}", "loading": "{:.1%}", "value_of_a_MW": MONEY}
    print_head(out, "Branches, by their risk over all outages", branches, ends | figures, 5)


def _print_causes(out: Console, causes: pd.DataFrame) -> None:
    for bus, own in causes.groupby("bus", sort=False):
        formats = {"price": "{:+z,.2f}", "shift_factor": "{:z.3f}", "cause": "{}"}
        print_head(out, f"Causes of the price at bus {bus} ($/MWh)", own, formats, 8)


def print_explanation(study: Study) -> None:
    out = console()
    for sentence in study.messages:
        out.print(sentence, soft_wrap=not out.is_terminal)
    _print_causes(out, study._table("price_causes"))
    formats = {"id": "{}", "name": "{}", "price": "{:+z,.2f}", "shift_factor": "{:z.3f}", "mw": MONEY}
    for (branch, element), own in study._table("price_effects").groupby(["branch", "element"], sort=False):
        ends = pd.concat([own.head(4), own.iloc[4:].tail(4)])
        title = f"The {'buses' if element == 'bus' else 'units'} that branch {branch} moves most ($/MWh)"
        print_table(out, title, ends, formats)


def _print_dispatch(out: Console, units: pd.DataFrame) -> None:
    title = "Dispatch"
    if len(units) > MOST_ROWS:
        title, units = f"Dispatch, the largest 5 of {len(units):,} units", units.nlargest(5, "mw")
    if len(units):
        print_table(
            out,
            f"{title} (MW)",
            units,
            {"generator": "{}", "name": "{}", "bus": "{}", "mw": MONEY, "pmax": MONEY, "mvar": MONEY, "vm": "{:.4f}"},
        )


def _print_prices(out: Console, prices: pd.DataFrame) -> None:
    title = "Risk-LMPs"
    if len(prices) > MOST_ROWS:
        ranked = prices.dropna(subset="lmp").sort_values("lmp", ascending=False, kind="stable")
        title = f"Risk-LMPs, the highest and lowest of {len(prices):,} buses"
        prices = pd.concat([ranked.head(5), ranked.iloc[5:].tail(5)])
    if len(prices):
        print_table(out, f"{title} ($/MWh)", prices, {"bus": "{}", "name": "{}", **PRICE_PARTS})


def print_comparison(comparison: "Comparison") -> None:
    formats = {"model": "{}", "kc": "{:g}", "kr": "{:.4g}", "status": "{}", "cost": MONEY, "penalties": MONEY}
    formats |= {"risk": RISK, "load_payments": "{:z,.0f}", "dc_cost": MONEY, "dc_risk": RISK}
    print_table(console(), "The five models (money in $/h)", comparison.models, formats)
    if "ac_risk" in comparison.models:
        names = {"angular_separation": "angular", "with_overloads": "overloaded"}
        formats = {"model": "{}", "ac_risk": RISK, "overloaded": "{:.0f}", "angular": RISK, "cascading": RISK}
        formats |= dict.fromkeys(("loss_mvar", "margin_mvar"), MONEY)
        print_table(console(), "By other measures", comparison.models.rename(columns=names), formats)


def print_head(out: Console, title: str, frame: pd.DataFrame, formats: Mapping[str, str], most: int = 10) -> None:
    if len(frame):
        print_table(
            out, title + f", the first {most} of {len(frame):,}" * (len(frame) > most), frame.head(most), formats
        )


def print_assessment(study: "Assessment") -> None:
    out, states = console(), study.contingencies
    formats = {"contingency": "{}", "status": "{}", "dc_loading": "{:.1%}", "ac_loading": "{:.1%}", "vm_min": "{:.3f}"}
    index = {f"{study.summary['options']['rank_by']}_index": RISK}
    print_head(out, "States, as ranked", states[states["status"] != "not run"], formats | index | {"loss_mw": MONEY})
    margins = study.qv_margins.sort_values("margin_mvar", kind="stable")
    formats = {"bus": "{}", "contingency": "{}", "margin_mvar": MONEY, "vm": "{:.3f}", "at_nose": "{}"}
    print_head(out, "Reactive margins, from the least", margins, formats)


def print_pairs(study: "PairAnalysis") -> None:
    formats = {"first": "{}", "second": "{}", "status": "{}", "branch": "{}", "loading": "{:.1%}", "bus": "{}"}
    title = "Pairs: those that add harm, from the worst, then the others"
    print_head(console(), title, ranked(study, "pairs"), formats | {"vm": "{:.3f}", "adds_harm": "{}"})


def print_remedies(study: "Remedies") -> None:
    out, states = console(), study.remedies[study.remedies["status"] != "ok"]
    formats = {"contingency": "{}", "fault": "{}", "status": "{}", "actions": "{:,.0f}"}
    print_head(
        out, "States, from the worst", states, formats | dict.fromkeys(("moved_mw", "shed_mw", "mismatch_mw"), MONEY)
    )
    for name, own in list(study.actions.groupby("contingency", sort=False))[:3]:
        print_head(
            out, "Actions when intact" if name == "intact" else f"Actions after {name}", own, {"action": "{}"}, 8
        )


def print_reliability(study: "Reliability") -> None:
    out, buses = console(), study.buses.sort_values("eens_mwh", ascending=False, kind="stable")
    formats = dict.fromkeys(("lolp", "lole_hours", "eens_mwh", "frequency", "duration_hours"), RISK)
    print_head(out, "Buses, from the least reliable", buses, {"bus": "{}", **formats}, 5)
    formats = {"element": "{}", "id": "{}", "edns_mw": RISK, "share": "{:.1%}"}
    print_head(out, "Outages, by the EDNS saved if each never happened", study.outage_ranking, formats, 5)
    formats = {"branch": "{}", "rating_mw": "{:,g}", "relief": RISK, "overload_probability": RISK}
    ratings = study.rating_ranking[study.rating_ranking["relief"] > 0]
    print_head(out, "Ratings, by the EDNS saved per MW more", ratings, formats, 5)


def print_spread(study: "LoadFlowSpread") -> None:
    formats = {
        "branch": "{}",
        **dict.fromkeys(("rating", "mean", "sd", "p95"), MONEY),
        "overload_probability": "{:.2%}",
    }
    print_head(console(), "Flows, from the likeliest overload", study.flows, formats, 5)


def print_frontier(frontier: "Frontier") -> None:
    out, points, title = console(), frontier.points, "Frontier"
    if len(points) > 2 * MOST_ROWS:
        ends = ~points.duplicated("kc") | ~points.duplicated("kc", keep="last")
        points, title = points[ends].head(2 * MOST_ROWS), "The ends of each curve"
    formats = {"kc": "{:g}", "kr": "{:.4f}", "cost": MONEY, "penalties": "{:z,.0f}", "load_payments": "{:z,.0f}"}
    formats |= {"lmp": MONEY, "risk_price": "{:,.0f}", "status": "{}"}
    print_table(out, f"{title} (money in $/h, mean price in $/MWh)", points, formats)
    out.print(f"\n{frontier._lead()}", soft_wrap=not out.is_terminal)


def print_scenarios(study: "Scenarios") -> None:
    rows = study.scenarios
    title = f"The {2 * MOST_ROWS} scenarios that move the cost most" if len(rows) > 2 * MOST_ROWS + 1 else "Scenarios"
    formats = {"scenario": "{}", "status": "{}", "cost": MONEY, "change": "{:+z,.2f}", "penalties": "{:z,.0f}"}
    formats |= {"risk": RISK, "load_payments": "{:z,.0f}", "lmp": MONEY}
    rows = pd.concat([rows.head(1), ranked(study, "scenarios").drop(0).head(2 * MOST_ROWS)]).rename(
        columns={"cost_change": "change"}
    )
    print_table(console(), f"{title} (money in $/h, mean price in $/MWh)", rows, formats)


def print_checks(checks: pd.DataFrame) -> None:
    out = console()
    for check, ok, detail in checks.itertuples(index=False):
        out.print(Text.assemble(("ok  ", "green") if ok else ("OFF ", "red"), f" {check:<20}{detail}"))
    failed = checks["check"][~checks["ok"]]
    out.print(f"\nThe result is off in: {', '.join(failed)}." if len(failed) else "\nEvery check passes.")


def print_messages(messages: list[str], opening: str = "note", warnings: int = 0) -> None:
    """On standard error, so that they are seen when the output is piped. The first few may be `warnings`."""
    err = console(stderr=True)
    for index, message in enumerate(messages):
        word = opening if index == 0 else "note"
        if word == "note" and index < warnings:
            word = "warning"
        style = {"note": "dim", "warning": "yellow"}.get(word, "red")
        err.print(Text.assemble(("\n" * (index == 0) + f"{word}: ", style), message), soft_wrap=not err.is_terminal)


def print_findings(findings: pd.DataFrame) -> None:
    out, styles = console(), {"info": "dim", "warning": "yellow", "error": "red"}
    for level, topic, message in findings.itertuples(index=False):
        out.print(Text.assemble((f"{level:<8}", styles[level]), f"{topic}: {message}"), soft_wrap=not out.is_terminal)
