"""Figures of one dispatch."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.report.layout import bus_places
from rbscopf.report.style import (
    BLUE,
    GREY,
    ORANGE,
    PART_COLOURS,
    RED,
    bus_labels,
    new_figure,
    short,
    thousands,
    two_rows,
)
from rbscopf.results.result import Result

LABELLED_BUSES = 40
SECTORS = 12


def price_components(result: Result) -> Figure:
    """Components stacked up and down from zero. Many buses are shown in order of price."""
    prices = result.prices.dropna(subset="lmp")
    few = len(prices) <= LABELLED_BUSES
    prices = prices if few else prices.sort_values("lmp")
    figure, plot = new_figure("Risk-LMP and its components", "Bus" if few else "Buses, in order of price", "$/MWh")
    at, up, down = np.arange(len(prices)), np.zeros(len(prices)), np.zeros(len(prices))
    for part, colour in PART_COLOURS.items():
        values = prices[part].to_numpy() if part in prices else np.zeros(len(prices))
        base = np.where(values >= 0, up, down)
        if np.abs(values).max() > 1e-9 and few:
            plot.bar(at, values, 0.7, base, color=colour, label=part)
        elif np.abs(values).max() > 1e-9:
            plot.fill_between(at, base, base + values, step="mid", color=colour, label=part, lw=0, rasterized=True)
        up, down = up + values.clip(0), down + values.clip(None, 0)
    plot.plot(at, prices["lmp"], "D" if few else "-", color="black", ms=5, lw=1.4, label="risk-LMP")
    plot.axhline(0, color="black", lw=0.6)
    if few:
        labels = bus_labels(prices)
        plot.set_xticks(at, labels, rotation=90 if sum(map(len, labels)) > 60 else 0)
        plot.grid(axis="x", visible=False)
    else:
        _trim_extremes(plot, np.append(down, up))
    plot.use_sticky_edges = False
    thousands(plot.yaxis)
    figure.legend(loc="outside right upper")
    return figure


def _trim_extremes(plot: Any, values: Array) -> None:
    """A few prices set by the penalty would flatten all the others."""
    low, high = np.percentile(values, [1, 99])
    if high > low and np.ptp(values) > 4 * (high - low):
        limits = (low - 0.15 * (high - low), high + 0.15 * (high - low))
        note = f"The axis leaves out the extremes, which reach {values.min():,.0f} and {values.max():,.0f} $/MWh"
        plot.set_ylim(limits)
        plot.set_title(note, weight="normal", size=9)


def security_diagram(result: Result) -> Figure:
    """Wang's Fig. 1.4: a sector per contingency, as wide as its probability, and a dot per stressed branch."""
    risks = result.risks[result.risks["contingency"] != "intact"]
    ranked = risks.groupby("contingency").agg(risk=("risk", "sum"), probability=("probability", "first"))
    shown = ranked.nlargest(SECTORS, "risk")
    which = (
        f"the {len(shown)} riskiest of {len(ranked):,} contingencies"
        if len(shown) < len(ranked)
        else "every contingency with risk"
    )
    figure, plot = new_figure(f"Security diagram: {which}", size=(8, 6.2), projection="polar")
    pairs = risks[risks["contingency"].isin(shown.index)]
    onset = min(0.9, np.floor(pairs["loading"].min() * 20) / 20)
    inner, outer = onset - 0.06, max(1.06, pairs["loading"].max() + 0.03)
    circle = np.linspace(0, 2 * np.pi, 200)
    plot.fill_between(circle, onset, 1, color="#fbe9a8", lw=0, label=f"{onset:.0%} to 100% of lte")
    plot.fill_between(circle, 1, outer, color="#f6c3b4", lw=0, label=f"100 to {outer:.0%}")
    edges = 2 * np.pi * np.append(0, shown["probability"].cumsum()) / shown["probability"].sum()
    for name, first, last in zip(shown.index, edges, edges[1:], strict=False):
        own = pairs[pairs["contingency"] == name].nlargest(25, "loading").sort_values("branch")
        angles = np.linspace(first, last, len(own) + 2)[1:-1]
        plot.plot([first, first], [inner, outer], color="#666666", lw=0.7)
        plot.scatter(angles, own["loading"], 30 if len(pairs) < 60 else 12, color="black", zorder=3)
        for at in np.argsort(-own["loading"].to_numpy())[: 1 if len(pairs) > 24 else 4]:
            where = (angles[at], own["loading"].iloc[at])
            plot.annotate(short(own["branch"].iloc[at], 10), where, (4, 4), textcoords="offset points", size=8)
    plot.set(ylim=(inner, outer), yticks=[])
    plot.set_xticks((edges[:-1] + edges[1:]) / 2, [short(name, 16) for name in shown.index], size=9)
    plot.tick_params(axis="x", pad=16)
    plot.grid(visible=False)
    plot.scatter([], [], 30, color="black", label="a branch after that contingency")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def largest_risks(result: Result) -> Figure:
    by_branch = result.risks.groupby("branch")["risk"].sum()
    top = by_branch.nlargest(15)
    figure, plot = new_figure(
        "The largest risks, by branch", "Share of system risk", "Branch (buses)", size=(8, 1.8 + 0.26 * len(top))
    )
    worst = result.risks.drop_duplicates("branch").set_index("branch").loc[top.index]
    share, single = top / by_branch.sum(), worst["risk"] / by_branch.sum()
    at = np.arange(len(top))
    plot.barh(at, single, 0.7, color=RED, label="its riskiest contingency")
    plot.barh(at, share - single, 0.7, single, color=GREY, label="all the others")
    for row, (width, name) in enumerate(zip(share, worst["contingency"], strict=True)):
        plot.annotate(
            f"{width:.1%}, most after {short(name)}",
            (width, row),
            (4, 0),
            textcoords="offset points",
            va="center",
            size=8,
        )
    labels = [short(f"{row.Index} ({row.from_bus}–{row.to_bus})") for row in worst.itertuples()]
    plot.set(yticks=at, yticklabels=labels, ylim=(len(top) - 0.4, -0.6), xlim=(0, 1.5 * share.max()))
    plot.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    plot.grid(axis="y", visible=False)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def convergence(result: Result) -> Figure:
    rounds = result.iterations[result.iterations["stage"] != "pricing run"]
    figure, top, bottom = two_rows("Convergence", "$/h", "Risk")
    top.plot(rounds["round"], rounds["best_objective"], "s-", color=ORANGE, ms=4, label="best feasible objective")
    top.plot(rounds["round"], rounds["lower_bound"].cummax(), "o-", color=BLUE, ms=4, label="lower bound")
    thousands(top.yaxis)
    bottom.plot(rounds["round"], rounds["risk"], "o-", color=RED, ms=4, label="risk of the round's dispatch")
    if result.risk_limit is not None:
        bottom.axhline(result.risk_limit, color="black", ls="--", lw=1, label="risk limit")
    if rounds["risk"].max() > 30 * rounds["risk"].min() > 0:
        bottom.set_yscale("log")
        bottom.yaxis.set(
            major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter=NullFormatter()
        )
    known = rounds["round"][rounds["lower_bound"].notna()].min()
    if known > 1:
        top.axvspan(0.5, known - 0.5, color="#f0f0f0", lw=0, label="finding the reference risk")
    top.legend()
    bottom.set_xlabel("Round")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    bottom.legend()
    return figure


def highest_loading(result: Result) -> Array:
    """By branch: intact, or after a contingency in which it has severity."""
    flows, after = (
        result.flows,
        pd.concat([own for own in (result.risks, result.unmonitored) if len(own)] or [result.risks]),
    )
    highest = after.groupby("branch")["loading"].max()
    return np.fmax(
        flows["loading"].fillna(0), flows["branch"].astype(str).map(highest.rename(str)).astype(float)
    ).to_numpy()


def network_map(result: Result) -> Figure:
    """Buses by price, and branches by their highest loading, intact or after a contingency that has risk."""
    prices, flows = result.prices, result.flows
    start, end = (positions(prices["bus"], flows[name]) for name in ("from_bus", "to_bus"))
    (places, located), size = bus_places(result, start, end), len(prices)
    figure, plot = new_figure("Prices and loading" + ("" if located else " (schematic)"), size=(8, 6.2))
    loading = highest_loading(result)
    order, thin = np.argsort(loading), float(np.interp(np.log10(size), [1, 4], [2, 0.3]))
    lines = LineCollection(
        list(np.stack([places[start], places[end]], axis=1)[order]), array=loading[order], rasterized=size > 500
    )
    lines.set(
        cmap=ListedColormap(["#cfcfcf", ORANGE, "#b2182b"]), norm=BoundaryNorm([0, 0.9, 1 + 1e-6, 1.1], 3, clip=True)
    )
    lines.set_linewidth(np.where(loading[order] > 0.9, thin + 1.8, thin).tolist())
    plot.add_collection(lines)
    low, high = price_range(prices["lmp"])
    area = float(np.interp(np.log10(size), [1, 1.6, 2.3, 4], [420, 220, 25, 1]))
    dots = plot.scatter(
        *places.T,
        area,
        prices["lmp"],
        norm=Normalize(low, high),
        lw=0,
        zorder=3,
        rasterized=size > 500,
    )
    for label, place, lmp in (
        zip(bus_labels(prices), places, prices["lmp"], strict=True) if size <= LABELLED_BUSES else ()
    ):
        inside = {"ha": "center", "va": "center", "color": "white" if lmp < low + 0.6 * (high - low) else "black"}
        plot.annotate(
            label,
            place,
            (0, 0) if len(label) <= 3 else (9, 7),
            textcoords="offset points",
            size=8,
            **(inside if len(label) <= 3 else {}),
        )
    plot.set_aspect(1 / np.cos(np.radians(places[:, 1].mean().clip(-80, 80))) if located else 1, "datalim")
    plot.set_axis_off()
    plot.margins(0.06)
    trimmed = low > prices["lmp"].min() or high < prices["lmp"].max()
    figure.colorbar(dots, label="Risk-LMP, $/MWh", shrink=0.7, extend="both" if trimmed else "neither")
    key = figure.colorbar(
        lines, ax=plot, location="bottom", shrink=0.6, aspect=40, label="Highest loading, intact or after a contingency"
    )
    key.set_ticks([0.45, 0.95, 1.05], labels=["below 90%", "90 to 100%", "over 100%"])
    key.ax.tick_params(which="both", length=0)
    return figure


def price_range(lmp: pd.Series) -> tuple[float, float]:
    low, high = lmp.quantile([0.05, 0.95]) if len(lmp) > 100 else (lmp.min(), lmp.max())
    return (low, high) if high - low > 1e-6 else (low - 1, high + 1)
