"""Figures of why a price is what it is."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rbscopf.report.style import BLUE, GREY, PART_COLOURS, RED, new_figure, short, thousands
from rbscopf.results.result import Study

MOST_FIGURES, MOST_BARS = 4, 8


def of_study(study: Study) -> dict[str, Figure]:
    drawn, prices = {}, study.prices.set_index("bus")
    for n, (bus, own) in enumerate(list(study._table("price_causes").groupby("bus", sort=False))[:MOST_FIGURES], 1):
        drawn[f"causes-{n}"] = causes(bus, prices.loc[bus], own)
    effects = study._tables.get("price_effects")
    if effects is not None:
        by_branch = effects[effects["element"] == "bus"].groupby("branch", sort=False)
        for n, (branch, own) in enumerate(list(by_branch)[:MOST_FIGURES], 1):
            drawn[f"effects-{n}"] = moved_buses(branch, own)
    return drawn


def causes(bus: object, price: pd.Series, rows: pd.DataFrame) -> Figure:
    """A waterfall from the energy price to the bus's own."""
    shown = rows[rows["kind"] != "other"].head(MOST_BARS)
    steps = [("energy", price["energy"], "energy"), *shown[["cause", "price", "component"]].itertuples(index=False)]
    rest = rows["price"].sum() - shown["price"].sum()
    others = [
        ("all other causes", rest, "energy"),
        ("losses", price["loss"], "loss"),
        ("cap or floor", price.get("cap", 0), "cap"),
    ]
    words, amounts, parts = zip(*steps, *(step for step in others if abs(step[1]) >= 0.005), strict=True)
    title = f"Why the price at bus {short(bus)} {short(price.get('name', ''))} is {price['lmp']:z,.2f} $/MWh"
    figure, plot = new_figure(" ".join(title.split()), "$/MWh", size=(9, 1.7 + 0.5 * len(words)))
    at, colours = np.arange(len(words) + 1), [*(PART_COLOURS[part] for part in parts), "black"]
    bars = plot.barh(at, [*amounts, price["lmp"]], 0.6, [*(np.cumsum(amounts) - amounts), 0], color=colours)
    plot.bar_label(bars, [*(f"{amount:+z,.2f}" for amount in amounts), f"{price['lmp']:z,.2f}"], padding=3, size=8)
    labels = [textwrap.fill(text, 62, max_lines=3, placeholder="…") for text in (*words, "risk-LMP")]
    plot.set_yticks(at, labels, size=8)
    return _finished(figure, plot, len(at))


def moved_buses(branch: object, rows: pd.DataFrame) -> Figure:
    priced = rows["price"].abs().max() >= 0.005
    values = rows["price"] if priced else rows["shift_factor"]
    title = (
        f"The buses whose price branch {short(branch)} moves most" if priced else f"What loads branch {short(branch)}"
    )
    unit = "$/MWh" if priced else "MW on the branch per MW injected"
    figure, plot = new_figure(title, unit, size=(8, 1.5 + 0.24 * len(rows)))
    at = np.arange(len(rows))
    plot.barh(at, values, 0.65, color=np.where(values > 0, RED, BLUE) if priced else GREY)
    plot.set_yticks(at, [short(f"{id} {name}") for id, name in zip(rows["id"], rows["name"], strict=True)], size=8)
    return _finished(figure, plot, len(at))


def _finished(figure: Figure, plot: Any, rows: int) -> Figure:
    plot.set_ylim(rows - 0.4, -0.6)
    plot.axvline(0, color="black", lw=0.6)
    plot.grid(axis="y", visible=False)
    plot.use_sticky_edges = False
    plot.margins(x=0.15)
    thousands(plot.xaxis)
    return figure
