"""What all figures share. They are built without pyplot, so they need no display and leak nothing."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from rbscopf.arrays import Array

RC: Any = {
    "text.parse_math": False,  # a dollar sign in a unit or a name is only a dollar sign
    "svg.hashsalt": "rbscopf",
    "font.size": 10,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
}
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#b8b8b8"
GROUP_COLOURS = (BLUE, ORANGE, GREEN, RED, "#56b4e9", "#cc79a7", "#f0e442", "#555555", GREY, "#000000")
PART_COLOURS = {"energy": GREY, "loss": GREEN, "congestion": BLUE, "risk": RED, "voltage": "#cc79a7", "cap": ORANGE}
PART_COLOURS["stability"] = "#56b4e9"


def _titled(title: str, size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", weight="bold", size=11)
    return figure


def new_figure(
    title: str, x: str = "", y: str = "", size: tuple[float, float] = (8, 4.6), **axes: Any
) -> tuple[Figure, Any]:
    figure = _titled(title, size)
    plot = figure.add_subplot(**axes)
    plot.set(xlabel=x, ylabel=y)
    return figure, plot


def two_rows(title: str, upper: str, lower: str) -> tuple[Figure, Any, Any]:
    figure = _titled(title, (8, 5))
    top, bottom = figure.subplots(2, 1, sharex=True)
    top.set_ylabel(upper)
    bottom.set_ylabel(lower)
    return figure, top, bottom


def two_columns(title: str, height: float) -> tuple[Figure, Any, Any]:
    figure = _titled(title, (8, height))
    left, right = figure.subplots(1, 2, sharey=True)
    return figure, left, right


def panels(title: str, rows: int, columns: int) -> tuple[Figure, list[Any]]:
    figure = _titled(title, (8, 4.6))
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def thousands(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z,.10g}"))


def shades(count: int) -> Array:
    return colormaps["viridis"](np.linspace(0, 0.88, count))


def short(name: object, most: int = 26) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= most else text[: most - 1] + "…"


def bus_labels(prices: pd.DataFrame) -> list[str]:
    names = prices["name"] if "name" in prices else prices["bus"]
    return [short(name or bus, 14) for name, bus in zip(names, prices["bus"], strict=True)]


def padded(values: Iterable[float | None]) -> tuple[float, float] | None:
    """Limits for an axis that shows these values, or None if they span nothing."""
    known = np.array(list(values), float)
    known = known[np.isfinite(known)]
    if not len(known) or np.ptp(known) <= 1e-9 * np.abs(known).max():
        return None
    return known.min() - 0.07 * np.ptp(known), known.max() + 0.07 * np.ptp(known)
