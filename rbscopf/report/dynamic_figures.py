"""Figures of the studies in time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from rbscopf.dynamics.results import DynamicPairs, LoadFit, Simulation, Stability, StabilityLimits
from rbscopf.report import load_figures
from rbscopf.report.style import BLUE, GREEN, GREY, GROUP_COLOURS, ORANGE, RED, new_figure, panels, short, two_rows
from rbscopf.results.result import Study

MOST_NAMED, MOST_LINES, MOST_BARS = 7, 6, 20
TYPE_COLOURS = {"three-phase": RED, "two-phase": ORANGE, "single-phase": BLUE}


def of_study(study: Study) -> dict[str, Figure]:
    if isinstance(study, Simulation):
        return _of_simulation(study) | load_figures.of_simulation(study)
    if isinstance(study, LoadFit):
        return load_figures.of_fit(study)
    if isinstance(study, DynamicPairs) and len(study.dynamic_pairs):
        return _of_pairs(study)
    if isinstance(study, Stability):
        return of_faults(study.faults, study.summary["options"]["angle_limit"])
    if isinstance(study, StabilityLimits) and len(study.risk_curve):
        return _of_limits(study)
    return {}


def _of_simulation(study: Simulation) -> dict[str, Figure]:
    drawn = {}
    for name, element, quantity, title, label in (
        ("angles", "generator", "angle", "Swing curves", "Degrees from the centre of inertia"),
        ("speeds", "generator", "speed", "Rotor speeds", "Per unit"),
        ("voltages", "bus", "vm", "Voltages", "Per unit"),
    ):
        rows = study.trajectories[study.trajectories["element"] == element]
        if len(rows):
            drawn[name], plot = new_figure(title, "Seconds from the fault", label)
            _curves(plot, rows.pivot(index="time", columns="id", values=quantity), element)
            if study.summary["clearing_time"]:
                plot.axvspan(
                    0, min(study.summary["clearing_time"], study.summary["seconds"]), color=GREY, alpha=0.3, lw=0
                )
            drawn[name].legend(loc="outside right upper")
    return drawn


def _curves(plot: Any, curves: pd.DataFrame, element: str) -> None:
    """Those that move most are named."""
    order = (curves.max() - curves.min()).sort_values(ascending=False, kind="stable").index
    if len(order) > MOST_NAMED:
        plot.plot(curves.index, curves[order[MOST_NAMED:]], color=GREY, lw=0.5)
    for id, colour in zip(curves.columns.intersection(order[:MOST_NAMED]), GROUP_COLOURS, strict=False):
        plot.plot(curves.index, curves[id], color=colour, lw=1.3, label=f"{element} {short(id, 14)}")


def of_faults(faults: pd.DataFrame, angle_limit: float) -> dict[str, Figure]:
    drawn: dict[str, Figure] = {}
    if faults.empty:
        return drawn
    by_line = faults.groupby("contingency", sort=False)
    times = by_line["critical_clearing_time"].min().replace(np.inf, np.nan).dropna()
    for name, values, title, label in (
        ("instability", by_line["risk"].sum().loc[lambda risk: risk > 0], "Where the risk of instability is", "$/h"),
        ("critical_times", -times, "The shortest critical clearing time of each outage", "Seconds"),
        ("peak_angles", by_line["peak_angle"].max().clip(0, angle_limit).dropna(), "The widest swing", "Degrees"),
    ):
        if len(values := values.sort_values(ascending=False, kind="stable").head(MOST_BARS).abs()):
            drawn[name], plot = new_figure(title, label, size=(8, 1.5 + 0.24 * len(values)))
            bars = plot.barh(np.arange(len(values)), values, 0.65, color=RED if name == "instability" else BLUE)
            plot.bar_label(bars, ["0" if value == 0 else "" for value in values], padding=3)  # such a bar is not seen
            plot.set_xlim(0, 1.05 * values.max() or 1)
            plot.set(
                yticks=range(len(values)), yticklabels=list(map(short, values.index)), ylim=(len(values) - 0.4, -0.6)
            )
            plot.grid(axis="y", visible=False)
    return drawn


def _of_limits(study: StabilityLimits) -> dict[str, Figure]:
    drawn = {"risk_curve": _risk_curve(study)}
    limited = study.limit_functions[np.isfinite(study.limit_functions["limit_mw"].astype(float))].dropna(subset="place")
    if len(limited):
        drawn["limit_functions"] = _limit_functions(
            study, limited.sort_values("limit_mw")["branch"].unique()[:MOST_LINES]
        )
    if study.nomogram["risk"].notna().sum() > 3:
        drawn["nomogram"] = _nomogram(study)
    return drawn


def _risk_curve(study: StabilityLimits) -> Figure:
    curve, summary = study.risk_curve, study.summary
    title = f"Risk and cost against the MW of {short(summary['limited'], 40)}"
    figure, risk, cost = two_rows(title, "Risk, $/h", "Cost over the dispatch's, $/h")
    risk.plot(curve["mw"], curve["risk"], color=RED, label="risk")
    if curve["overload_risk"].any():
        risk.plot(curve["mw"], curve["overload_risk"], color=ORANGE, ls=":", label="of which overload")
    if curve["risk"].any():  # its first steps are a thousandth of its last
        risk.set_yscale(
            "symlog",
            linthresh=10 ** np.floor(np.log10(curve["risk"][curve["risk"] > 1e-3 * curve["risk"].max()].min())),
        )
        risk.yaxis.set_major_formatter("{x:g}")
        risk.set_ylim(0, 2 * curve["risk"].max())
    cost.plot(curve["mw"], curve["cost"], color=BLUE)
    cost.set_xlabel("MW")
    marks = [("dispatch_mw", "dispatch", GREY), ("deterministic_mw", "deterministic limit", "black")]
    if summary["options"]["risk"]:
        marks.append(("limit_mw", f"limit at {summary['options']['risk']:g} $/h", GREEN))
    for name, label, colour in marks:
        if summary[name] is not None:
            risk.axvline(summary[name], color=colour, lw=1, ls="--", label=label)
            cost.axvline(summary[name], color=colour, lw=1, ls="--")
    risk.legend(loc="upper left")
    return figure


def _limit_functions(study: StabilityLimits, branches: Any) -> Figure:
    """Irizarry-Rivera's Fig. 5.2."""
    columns, functions = min(len(branches), 3), study.limit_functions.dropna(subset="place")
    title = f"The highest stable MW of {short(study.summary['limited'], 40)}, by the fault's place"
    figure, plots = panels(title, -(-len(branches) // columns), columns)
    named = {}
    for plot, branch in zip(plots, branches, strict=False):
        rows = functions[functions["branch"] == branch]
        for (_, kind, protection), own in rows.groupby(["contingency", "fault_type", "protection"], sort=False):
            style, label = ("o-", kind) if protection == "main" else ("x:", f"{kind}, failed breaker")
            named[label] = plot.plot(
                own["place"], own["limit_mw"].replace(np.inf, np.nan), style, ms=4, color=TYPE_COLOURS[kind]
            )[0]
        plot.set(title=f"branch {short(branch, 16)}", xlabel=f"Share from bus {short(rows['from_bus'].iloc[0], 10)}")
        plot.set_xlim(-0.05, 1.05)
        plot.sharey(plots[0])
    for plot in plots[len(branches) :]:
        plot.set_visible(False)
    plots[0].set_ylabel("MW")
    plots[0].autoscale(axis="y")
    figure.legend(named.values(), named, loc="outside lower center", ncols=3)
    return figure


def _nomogram(study: StabilityLimits) -> Figure:
    """Irizarry-Rivera's Fig. 5.5. Each dot was simulated, and the contours run between them."""
    summary, points = study.summary, study.nomogram.dropna().drop_duplicates(["mw", "second_mw"])
    along, across = (f"MW of {short(summary[name], 40)}" for name in ("limited", "second"))
    figure, plot = new_figure("Contours of equal risk, $/h", along, across)
    x, y, risk = (points[name].to_numpy() for name in ("mw", "second_mw", "risk"))
    for safe, colour, label in ((True, GREEN, "no risk"), (False, GREY, "some risk")):
        plot.plot(x[(risk == 0) == safe], y[(risk == 0) == safe], ".", color=colour, label=label)
    spans = np.linalg.matrix_rank([x - x.mean(), y - y.mean()], tol=1e-3) == 2
    if risk.any() and spans and np.ptp(risk) > 0:
        least, chosen = risk[risk > 0].min(), summary["options"]["risk"]
        decades = 10.0 ** np.arange(np.floor(np.log10(risk.max())), np.log10(least) - 1, -1)[:6]
        levels = np.union1d(decades, [chosen] if chosen else [])
        colours = [RED if level == chosen else BLUE for level in levels]
        # Risk grows by steps of ten, so it is its logarithm that is nearly straight between the dots.
        floor = min(least, levels[0]) / 3
        lines = plot.tricontour(x, y, np.log(risk.clip(floor)), np.log(levels), colors=colours, linestyles="solid")
        plot.clabel(lines, fmt=lambda level: f"{np.exp(level):.3g}")
    plot.use_sticky_edges = False
    figure.legend(loc="outside right upper")
    return figure


def _of_pairs(study: DynamicPairs) -> dict[str, Figure]:
    """Mitra's Fig. 12.2, and how well the estimate foretells the swing."""
    pairs, summary, drawn = study.dynamic_pairs, study.summary, {}
    for name, title, x, y, labels in (
        (
            "classes",
            "Mitra's classes",
            "impedance_change",
            "energy",
            ("Change of impedance, per unit", "Kinetic energy, MJ"),
        ),
        ("estimates", "The widest angle of each simulated pair", "estimate", "peak_angle", ("Estimated", "Simulated")),
    ):
        rows = pairs[(pairs[x] > 0) & (pairs[y] > 0) & np.isfinite(pairs[x])]
        if rows.empty:
            continue
        drawn[name], plot = new_figure(title, labels[0], labels[1])
        for status, colour in (("not simulated", GREY), ("stable", BLUE), ("unstable", RED)):
            if len(own := rows[rows["status"] == status]):
                plot.plot(own[x], own[y], ".", ms=4, color=colour, label=status, rasterized=True)
        if name == "classes":
            plot.set(xscale="log", yscale="log")
            for axis in (plot.xaxis, plot.yaxis):
                axis.set_major_formatter("{x:g}")
                low, high = axis.get_view_interval()
                axis.set_minor_formatter("{x:g}" if high < 10 * low else NullFormatter())  # else it may have no label
            plot.axvline(summary["high_impedance"], color="black", lw=0.7)
            plot.axhline(summary["high_energy"], color="black", lw=0.7)
            for word, at in (("CR", (0.95, 0.96)), ("PCR", (0.01, 0.96)), ("PCR", (0.94, 0.02)), ("NCR", (0.01, 0.02))):
                plot.annotate(word, at, xycoords="axes fraction", weight="bold")
        else:
            plot.set_xlim(right=min(rows[x].max(), 2 * summary["options"]["angle_limit"]) + 5, left=rows[x].min() - 5)
        drawn[name].legend(loc="outside right upper")
    return drawn
