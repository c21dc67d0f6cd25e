"""Figures of a sweep, a comparison, a what-if study and a run of intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbscopf.report.style import (
    BLUE,
    GREEN,
    GREY,
    RED,
    new_figure,
    padded,
    shades,
    short,
    thousands,
    two_columns,
    two_rows,
)
from rbscopf.report.tables import ranked
from rbscopf.results.numbers import number_text
from rbscopf.results.schedule import Schedule
from rbscopf.studies.compare import Comparison
from rbscopf.studies.frontier import Frontier, curves, price_paths, useful_stretch
from rbscopf.studies.scenarios import Scenarios


def risk_axis(frontier: Frontier) -> tuple[str, str]:
    return ("kr", "K_R: risk as a share of SCOPF's") if frontier.summary["risk_reference"] else ("risk", "Risk")


def coordination(frontier: Frontier) -> Figure:
    """Wang's Fig. 5.1, with what load pays below it. Penalties are no cost, so overloads are only marked."""
    (x, label), lines, summary = risk_axis(frontier), curves(frontier._full("frontier")), frontier.summary
    figure, costs, payments = two_rows(
        f"{short(summary['case'], 40)}: cost against risk", "Cost, $/h", "Load pays, $/h"
    )
    figure.set_size_inches(8, 6)
    payments.set_xlabel(label)
    # Curves often coincide, so each is drawn thinner than the one beneath it.
    widths = np.linspace(min(1.5 * len(lines), 7), 1.3, len(lines))
    useful = useful_stretch(frontier)
    for (kc, curve), colour, width in zip(lines.items(), shades(len(lines)), widths, strict=True):
        dots = width + 2.5 if len(curve) < 25 else 0
        costs.plot(curve[x], curve["cost"], "o-", color=colour, lw=width, ms=dots, label=f"K_C {kc:g}")
        steps = "default" if summary["grid"] else "steps-pre"
        payments.plot(curve[x], curve["load_payments"], color=colour, lw=width, drawstyle=steps)
    if len(
        overloaded := frontier.points[frontier.points["overload_mw"] > (summary.get("scopf_overload_mw") or 0) + 1e-4]
    ):
        costs.plot(overloaded[x], overloaded["cost"], "x", color="black", ms=4, label="more overload\nthan SCOPF")
    for plot, name in ((costs, "cost"), (payments, "load_payments")):
        scopf = summary.get(f"scopf_{name}")
        plot.plot(
            int(x == "kr"),
            np.nan if scopf is None else scopf,
            "*",
            color=RED,
            ms=15,
            mec="white",
            zorder=5,
            label="SCOPF",
        )
        if limits := padded([*useful[name], scopf]):
            plot.set_ylim(limits)
        thousands(plot.yaxis)
    if limits := padded([*useful[x], int(x == "kr")]):
        costs.set_xlim(limits)
    if len(frontier._better()):
        corner = ([costs.get_xlim()[0], 1], costs.get_ylim()[0], summary["scopf_cost"])
        costs.fill_between(*corner, color=GREEN, alpha=0.12, lw=0, label="cheaper and safer")
    figure.legend(*costs.get_legend_handles_labels(), loc="outside right upper", ncols=1 + len(lines) // 18)
    return figure


def surface(frontier: Frontier) -> Figure:
    """Wang's Fig. 5.2. Each curve runs from its own least risk to the largest risk of any."""
    (x, _), lines = risk_axis(frontier), {kc: c for kc, c in sorted(curves(frontier.points).items()) if kc < np.inf}
    figure, plot = new_figure("Cost over K_C and risk", size=(8, 5.6), projection="3d")
    most = max(curve[x].max() for curve in lines.values())
    risks = np.array([np.linspace(curve[x].min(), most, 80) for curve in lines.values()])
    heights = np.array(
        [np.interp(row, c[x][::-1], c["cost"][::-1]) for row, c in zip(risks, lines.values(), strict=True)]
    )
    kcs = np.broadcast_to(np.array(list(lines))[:, None], risks.shape)
    plot.plot_surface(risks, kcs, heights, cmap="viridis", rstride=1, cstride=1, lw=0, alpha=0.9, rasterized=True)
    for row in zip(risks, kcs, heights, strict=True):
        plot.plot(*row, color="black", lw=0.6, zorder=4)
    plot.set(xlabel="K_R" if x == "kr" else "Risk", ylabel="K_C")
    plot.set_zlabel("$/h", labelpad=24)
    plot.tick_params(axis="z", pad=12)
    for axis in (plot.xaxis, plot.yaxis, plot.zaxis):
        axis.set_major_locator(MaxNLocator(5))
    thousands(plot.zaxis)
    plot.view_init(24, 40)
    plot.set_box_aspect(None, zoom=0.92)
    return figure


def prices_against_risk(frontier: Frontier, kc: float, buses: list[Any]) -> Figure:
    """Wang's Figs. 6.4 and 6.5. A price holds from its point up to the next cheaper one."""
    (x, label), useful = risk_axis(frontier), useful_stretch(frontier)
    lmp = price_paths(frontier, kc).dropna(axis=1)
    lmp = lmp.loc[lmp.index.intersection(useful.index)]
    risks, stepped = frontier.points[x][lmp.index].to_numpy(), not frontier.summary["grid"]
    risks, lmp = np.append(risks[0] + 0.06 * (np.ptp(risks) or 1), risks), pd.concat([lmp.head(1), lmp])
    figure, plot = new_figure(f"Risk-LMPs against the risk limit, at K_C {kc:g}", label, "$/MWh")
    if lmp.shape[1] > len(buses):
        low, high = np.percentile(lmp, [5, 95], axis=1)
        plot.fill_between(
            risks, low, high, step="pre" if stepped else None, color=GREY, alpha=0.6, lw=0, label="nine buses in ten"
        )
    for bus in buses:
        style = {"drawstyle": "steps-pre"} if stepped else {"marker": "o"}
        plot.plot(risks, lmp[bus], label=f"bus {short(bus, 12)}", **style)
    thousands(plot.yaxis)
    figure.legend(loc="outside right upper")
    return figure


def _paired_bars(title: str, names: pd.Series, left: tuple[str, pd.Series], right: tuple[str, pd.Series]) -> Figure:
    figure, first, second = two_columns(title, 1.5 + 0.3 * len(names))
    at = np.arange(len(names))
    for plot, (label, values), colour in ((first, left, BLUE), (second, right, RED)):
        bars = plot.barh(at, values.fillna(0), 0.65, color=colour)
        plot.bar_label(bars, ["no solution" if np.isnan(x) else number_text(x) for x in values], padding=3, size=8)
        plot.use_sticky_edges = False
        plot.margins(x=0.4)
        plot.axvline(0, color="black", lw=0.6)
        plot.set_xlabel(label)
        plot.xaxis.set_major_locator(MaxNLocator(4))
        plot.grid(axis="y", visible=False)
        thousands(plot.xaxis)
    first.set(yticks=at, yticklabels=[short(name) for name in names], ylim=(len(names) - 0.4, -0.6))
    return figure


def _without_noise(values: pd.Series, size: float) -> pd.Series:
    return values.mask(values.abs() < 1e-8 * abs(size), 0)


def models(comparison: Comparison) -> Figure:
    rows = comparison.models
    base = rows["cost"].dropna().iloc[0]
    first = rows["model"][rows["objective"].notna()].iloc[0]
    extra = (f"Cost less {first}'s, $/h", _without_noise(rows["cost"] - base, base))
    return _paired_bars("Cost and risk of the five models", rows["model"], extra, ("Risk", rows["risk"]))


def scenario_changes(study: Scenarios) -> Figure:
    base, rows = study.scenarios.iloc[0], study.scenarios.iloc[1:]
    title = "Scenarios against the base"
    if len(rows) > 25:
        title = f"The 25 of {len(rows):,} scenarios that move the cost most"
    rows = ranked(study, "scenarios").drop(base.name).head(25)
    cost, risk, lmp = (_without_noise(rows[f"{name}_change"], base[name]) for name in ("cost", "risk", "lmp"))
    # Under a binding limit every scenario has the same risk.
    second = ("Change in risk", risk) if risk.abs().max() else ("Change in mean price, $/MWh", lmp)
    return _paired_bars(title, rows["scenario"], ("Change in cost, $/h", cost), second)


def through_the_day(schedule: Schedule) -> Figure:
    rows = schedule.intervals
    figure, top, bottom = two_rows("Cost and risk by interval", "Cost, $/h", "Risk")
    for plot, name in ((top, "cost"), (bottom, "risk")):
        if rows[f"sced_{name}"].notna().any():
            plot.plot(rows["time"], rows[f"sced_{name}"], color=GREY, lw=3, label=schedule._plain)
        plot.plot(rows["time"], rows[name], ".-", color=BLUE, lw=1.2, ms=4, label="this run")
    missed = rows[rows["out_of_reach"]]
    if len(missed):
        bottom.plot(missed["time"], missed["risk"], "x", color=RED, ms=5, label="limit out of reach")
    if rows["time"].dtype.kind == "M":
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(bottom.xaxis.get_major_locator()))
    thousands(top.yaxis)
    figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def price_spread(schedule: Schedule) -> pd.DataFrame:
    """By interval: the load-weighted price, SCED's, and the lowest, highest and middle nine tenths of the buses'."""
    by_time = schedule.prices.groupby("time")["lmp"]
    spread = {
        "lowest": by_time.min(),
        "low": by_time.quantile(0.05),
        "high": by_time.quantile(0.95),
        "highest": by_time.max(),
    }
    return schedule.intervals[["time", "lmp", "sced_lmp"]].join(pd.DataFrame(spread), on="time")


def prices_through_time(schedule: Schedule) -> Figure:
    rows = price_spread(schedule)
    figure, plot = new_figure("Prices through time", "", "$/MWh")
    plot.fill_between(rows["time"], rows["low"], rows["high"], color=BLUE, alpha=0.15, lw=0, label="nine buses in ten")
    if rows["sced_lmp"].notna().any():
        plot.plot(rows["time"], rows["sced_lmp"], color=GREY, lw=3, label="SCED's mean")
    plot.plot(rows["time"], rows["lmp"], ".-", color=BLUE, lw=1.2, ms=4, label="mean, weighted by load")
    if rows["time"].dtype.kind == "M":
        plot.xaxis.set_major_formatter(ConciseDateFormatter(plot.xaxis.get_major_locator()))
    thousands(plot.yaxis)
    figure.legend(loc="outside lower center", ncols=3)
    return figure
