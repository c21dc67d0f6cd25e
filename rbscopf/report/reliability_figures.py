"""Figures of a reliability study and of a probabilistic power flow."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from rbscopf.reliability.results import LoadFlowSpread, Reliability
from rbscopf.report.style import BLUE, GREY, RED, new_figure, panels, shades, short, thousands, two_rows

MOST_BARS = 20


def _ranked(title: str, label: str, names: Any, values: pd.Series, errors: pd.Series) -> Figure:
    figure, plot = new_figure(title, label, size=(8, 1.5 + 0.24 * len(values)))
    at = np.arange(len(values))
    plot.barh(at, values, 0.65, xerr=1.96 * errors if errors.any() else None, color=BLUE, error_kw={"lw": 0.8})
    plot.set(yticks=at, yticklabels=[short(name) for name in names], ylim=(len(at) - 0.4, -0.6))
    plot.grid(axis="y", visible=False)
    thousands(plot.xaxis)
    if errors.any():
        plot.set_xlabel(f"{label}, with 95% intervals")
    return figure


def of_reliability(study: Reliability) -> dict[str, Figure]:
    if study.summary["upper_bound"]:
        return {}
    drawn, hours = {}, study.summary["hours"]

    def largest(table: pd.DataFrame, column: str) -> pd.DataFrame:
        return table[table[column] > 0].sort_values(column, ascending=False, kind="stable").head(MOST_BARS)

    if len(rows := largest(study.buses, "eens_mwh")):
        names = [f"bus {bus}" for bus in rows["bus"]]
        drawn["buses"] = _ranked(
            "Where energy is not served", f"MWh in {hours:,g} hours", names, rows["eens_mwh"], rows["eens_mwh_error"]
        )
    if len(rows := largest(study.outage_ranking, "edns_mw")):
        names = [f"{kind} {name}" for kind, name in zip(rows["element"], rows["id"], strict=True)]
        saved, label = rows[["edns_mw", "edns_mw_error"]] * hours, "MWh saved if it never failed"
        drawn["outages"] = _ranked("The outages that cost most", label, names, saved["edns_mw"], saved["edns_mw_error"])
    if len(rows := largest(study.rating_ranking, "relief")):
        names, label = [f"branch {name}" for name in rows["branch"]], "MWh saved per MW more of rating"
        drawn["ratings"] = _ranked(
            "The ratings that cost most", label, names, rows["relief"] * hours, rows["relief_error"] * hours
        )
    if len(study.convergence) > 1:
        drawn["convergence"] = convergence(study)
    if len(study.years):
        drawn["years"] = years(study.years)
    return drawn


def convergence(study: Reliability) -> Figure:
    figure, *plots = two_rows("The estimates as they settle, with 95% intervals", "LOLP", "EDNS, MW")
    trail = study.convergence
    for plot, name in zip(plots, ("lolp", "edns_mw"), strict=True):
        error = 1.96 * trail[f"{name}_error"]
        plot.fill_between(trail["samples"], trail[name] - error, trail[name] + error, color=GREY, alpha=0.5, lw=0)
        plot.plot(trail["samples"], trail[name], ".-", color=BLUE)
    plots[1].set_xlabel("Years" if len(study.years) else "Samples")
    thousands(plots[1].xaxis)
    return figure


def years(table: pd.DataFrame) -> Figure:
    figure, plots = panels("The spread between years", 1, 2)
    for plot, name, label in zip(
        plots, ("lole_hours", "eens_mwh"), ("Hours of lost load", "MWh not served"), strict=True
    ):
        plot.step(np.sort(table[name]), np.arange(len(table), 0, -1) / len(table), color=BLUE)
        plot.axvline(table[name].mean(), color=RED, lw=1, label="mean of the years")
        plot.set(xlabel=label, yscale="log")
        plot.xaxis.set_major_locator(MaxNLocator(4))
        plot.yaxis.set_minor_formatter(NullFormatter())
        thousands(plot.xaxis)
        thousands(plot.yaxis)
    plots[0].set_ylabel("Share of years with at least so much")
    plots[0].legend(loc="upper right")
    return figure


def of_spread(study: LoadFlowSpread) -> dict[str, Figure]:
    drawn = {}
    if study._samples:
        drawn["loadings"], plot = new_figure("The branches likeliest to overload", "Loading, %", "Chance of more")
        for (name, loading), colour in zip(study._samples.items(), shades(len(study._samples)), strict=True):
            levels = np.linspace(0, 100, 201)
            plot.plot(
                100 * np.nanpercentile(loading, levels), 1 - levels / 100, color=colour, label=f"branch {short(name)}"
            )
        plot.axvline(100, color="black", lw=0.6)
        drawn["loadings"].legend(loc="outside right upper")
    if len(rows := study.voltages.dropna().sort_values("p05", kind="stable").head(30)):
        drawn["voltages"], plot = new_figure("The lowest voltages: median, and nine samples in ten", "Bus", "Per unit")
        at = np.arange(len(rows))
        plot.errorbar(
            at, rows["p50"], [rows["p50"] - rows["p05"], rows["p95"] - rows["p50"]], fmt="o", ms=4, color=BLUE
        )
        plot.set_xticks(at, [short(bus, 10) for bus in rows["bus"]], rotation=90, size=8)
    if len(study.transfer):
        title = "Transfer capability from area {} to area {}".format(*map(short, study.summary["options"]["transfer"]))
        drawn["transfer"], plot = new_figure(title, "MW beyond the dispatch's own", "Chance of at least so much")
        plot.plot(study.transfer["mw"], 1 - study.transfer["percentile"] / 100, color=BLUE)
    return drawn
