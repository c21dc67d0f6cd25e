"""Interactive charts of a sweep, a what-if study, a comparison and a reliability study."""

from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import BoxAnnotation
from bokeh.palettes import Category10
from matplotlib.colors import to_hex

from rbscopf.reliability.results import Reliability
from rbscopf.report import dispatch_charts, schedule_charts
from rbscopf.report.charts import (
    AMOUNT,
    EXACT,
    MOST_POINTS,
    Chart,
    bars,
    canvas,
    hover,
    legend,
    show_only,
    source,
    thinned,
)
from rbscopf.report.figures import MOST_PRICE_FIGURES
from rbscopf.report.study_figures import risk_axis
from rbscopf.report.style import GREEN, RED, padded, shades, short
from rbscopf.report.tables import for_people, ranked
from rbscopf.results.names import Names
from rbscopf.results.result import Result, Study
from rbscopf.results.schedule import Schedule
from rbscopf.studies.compare import Comparison
from rbscopf.studies.frontier import Frontier, curves, operating_points, price_paths, telling_buses, useful_stretch
from rbscopf.studies.scenarios import Scenarios

MOST_BARS = 20
_POINT = {"K_C": "@kc", "K_R": "@kr{0.0000}", "cost, $/h": "@cost" + AMOUNT, "penalties, $/h": "@penalties" + AMOUNT}
_POINT |= {
    "overload, MW": "@overload_mw" + AMOUNT,
    "load pays, $/h": "@load_payments{0,0}",
    "mean price": "@lmp" + AMOUNT,
}


def charts(study: Study) -> list[Chart]:
    if isinstance(study, Result):
        return dispatch_charts.of_result(study)
    if isinstance(study, Frontier) and study.summary["points"]:
        return _of_frontier(study)
    if isinstance(study, Scenarios):
        rows = ranked(study, "scenarios").query("scenario != 'base'").dropna(subset="cost_change").head(MOST_BARS)
        return _changes(rows["scenario"], rows.filter(like="_change"), study.scenarios.iloc[0], "the base", "scenarios")
    if isinstance(study, Comparison) and pd.notna(study.models["cost"][0]):
        rows = study._full("compare").dropna(subset="cost")
        changes = {
            f"{name}_change": (rows[name] - rows[name][0])[1:] for name in ("cost", "load_payments", "lmp", "risk")
        }
        return _changes(rows["model"][1:], pd.DataFrame(changes), rows.iloc[0], "SCOPF", "models")
    if isinstance(study, Schedule) and study.summary["cleared"]:
        return schedule_charts.of_schedule(study)
    if isinstance(study, Reliability) and not study.summary["upper_bound"]:
        return _of_reliability(study)
    return []


def _of_frontier(frontier: Frontier) -> list[Chart]:
    points, buses = frontier._full("frontier"), telling_buses(frontier)
    hidden = len(useful_stretch(frontier)) < frontier.summary["points"]
    note = "Drag to zoom." + (" The axes open without the steep tail; zoom out to see it." if hidden else "")
    drawn = [
        Chart("coordination", "Cost against risk", _against_risk(frontier, "cost"), ("coordination", "surface"), note)
    ]
    if points["load_payments"].notna().any():
        drawn.append(Chart("payments", "What load pays", _against_risk(frontier, "load_payments")))
    for kc in list(curves(points))[:MOST_PRICE_FIGURES]:
        name = f"prices-kc-{kc:g}"
        drawn.append(Chart(name, f"Prices at K_C {kc:g}", _prices_against_risk(frontier, kc, buses), (name,)))
    return drawn


def _against_risk(frontier: Frontier, y: str) -> Any:
    (x, label), lines, useful = risk_axis(frontier), curves(frontier._full("frontier")), useful_stretch(frontier)
    plot, entries = canvas(label, "Cost, $/h" if y == "cost" else "Load pays, $/h", 400, name=y), []
    # Curves often coincide, so each is drawn thinner than the one beneath it.
    widths = np.linspace(min(1.8 * len(lines), 7), 1.6, len(lines))
    for (kc, curve), colour, width in zip(lines.items(), map(to_hex, shades(len(lines))), widths, strict=True):
        data = source(**thinned(curve, MOST_POINTS // len(lines)).drop(columns="status").assign(kc=f"{kc:g}"))
        style = {"color": colour, "line_width": width, "source": data}
        line = (
            plot.line(x, y, **style)
            if y == "cost" or frontier.summary["grid"]
            else plot.step(x, y, mode="before", **style)
        )
        dots = plot.scatter(x, y, size=7, color=colour, alpha=float(len(curve) < 25), hover_alpha=1, source=data)
        hover(plot, [dots], _POINT, limit=1)
        entries.append((f"K_C {kc:g}", [line, dots]))
    named = operating_points(frontier)
    marks = source(name=named.index, colour=np.where(named.index == "Ordinary SCOPF", RED, "white"), **named[[x, y]])
    stars = plot.scatter(x, y, size=11, fill_color="colour", line_color="black", source=marks)
    hover(plot, [stars], {"": "@name"}, attachment="above")
    legend(plot, [*entries, ("operating points, SCOPF in red", [stars])])
    if y == "cost" and len(frontier._better()):
        plot.add_layout(
            BoxAnnotation(
                right=1, top=frontier.summary["scopf_cost"], fill_color=GREEN, fill_alpha=0.1, line_color=None
            )
        )
    show_only(plot, "x", padded([*useful[x], *named[x]]))
    show_only(plot, "y", padded([*useful[y], *named[y]]))
    return plot


def _prices_against_risk(frontier: Frontier, kc: float, buses: list[Any]) -> Any:
    (x, label), useful, names = risk_axis(frontier), useful_stretch(frontier), frontier._case and Names(frontier._case)
    lmp, plot, entries = thinned(price_paths(frontier, kc)[buses], MOST_POINTS // 8), canvas(label, "$/MWh"), []
    for bus, colour in zip(buses, Category10[10], strict=False):
        name = names.bus(bus) if names else f"bus {bus}"
        data = source(x=frontier.points[x][lmp.index], lmp=lmp[bus])
        style = {"color": colour, "source": data}
        line = (
            plot.line("x", "lmp", **style)
            if frontier.summary["grid"]
            else plot.step("x", "lmp", mode="before", line_width=1.6, **style)
        )
        dots = plot.scatter("x", "lmp", size=7, alpha=float(len(lmp) < 25), hover_alpha=1, name=name, **style)
        hover(plot, [dots], {"": "$name", "risk": "@x" + EXACT, "$/MWh": "@lmp" + AMOUNT}, limit=1)
        entries.append((short(name.removeprefix("bus "), 22), [line, dots]))
    legend(plot, entries)
    # Every panel has the same axes, so that they can be compared.
    every = pd.concat([price_paths(frontier, own)[buses] for own in list(curves(frontier.points))[:MOST_PRICE_FIGURES]])
    show_only(plot, "x", padded(useful[x]))
    show_only(plot, "y", padded(every.loc[every.index.intersection(useful.index)].to_numpy().ravel()))
    return plot


def _changes(names: pd.Series, rows: pd.DataFrame, base: pd.Series, against: str, replaces: str) -> list[Chart]:
    drawn = []
    for name, title, unit in (
        ("cost", "Cost", "$/h"),
        ("load_payments", "What load pays", "$/h"),
        ("lmp", "Mean price", "$/MWh"),
        ("risk", "Risk", "risk"),
    ):
        change = rows[f"{name}_change"].astype(float)
        if (change.abs() > 1e-7 * abs(base[name])).any():
            plot = bars(names.tolist(), change, f"change, {unit}")
            drawn.append(Chart(f"change-{name}", f"{title}, against {against}", plot, (replaces,)))
    return drawn


def _of_reliability(study: Reliability) -> list[Chart]:
    hours, drawn = study.summary["hours"], []
    for name, table, column, factor, title, label in (
        ("buses", "bus_reliability", "eens_mwh", 1, "Where energy is not served", f"MWh in {hours:,g} hours"),
        ("outages", "outage_ranking", "edns_mw", hours, "The outages that cost most", "MWh saved if it never failed"),
        ("ratings", "rating_ranking", "relief", hours, "The ratings that cost most", "MWh saved per MW more of rating"),
    ):
        if (study._table(table)[column] > 0).any():
            rows = for_people(study, table, MOST_BARS).query(f"{column} > 0")
            words = rows[[own for own in ("element", "id", "bus", "branch", "name") if own in rows]].astype(str)
            error = 1.96 * factor * rows.get(f"{column}_error", pd.Series(0.0, rows.index)).to_numpy(float)
            plot = bars(
                words.agg(" ".join, axis=1).tolist(),
                factor * rows[column],
                label,
                {"95% within ±": "@error" + AMOUNT},
                error=error,
            )
            drawn.append(Chart(name, title, plot, (name,)))
    return drawn
