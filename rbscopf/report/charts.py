"""What the page's interactive charts share. They are drawn by Bokeh, on a canvas, so users' text stays text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import BasicTickFormatter, ColumnDataSource, HoverTool, Legend, NumeralTickFormatter, Range1d, Span
from bokeh.plotting import figure

from rbscopf.report.style import BLUE, ORANGE, short

MOST_POINTS = 4000  # on one chart; more would take the page past its size limit
AMOUNT, EXACT = "{0,0.00}", "{0,0.[000000]}"  # formats of a value on hover


@dataclass(frozen=True)
class Chart:
    """It takes the place of the figures that it `replaces`. `extra` is data for the page's own script."""

    name: str
    title: str
    plot: Any
    replaces: tuple[str, ...] = ()
    note: str = ""
    extra: dict[str, Any] = field(default_factory=dict)


def canvas(x: str = "", y: str = "", height: int = 340, **options: Any) -> Any:
    """Dragging zooms to a box. The wheel is left to the page until its tool is chosen."""
    options.setdefault("tools", "box_zoom,pan,wheel_zoom,zoom_in,zoom_out,reset")
    plot = figure(x_axis_label=x or None, y_axis_label=y or None, height=height, sizing_mode="stretch_width", **options)
    plot.toolbar.logo, plot.outline_line_color = None, None
    plot.toolbar.active_drag = next(iter(plot.toolbar.tools), None)
    plot.grid.grid_line_color = "#ececec"
    plot.axis.axis_label_text_font_style, plot.axis.minor_tick_line_color = "normal", None
    for axis in plot.axis:
        if isinstance(axis.formatter, BasicTickFormatter):
            axis.formatter = NumeralTickFormatter(format="0,0.[000000]")
    return plot


def source(**columns: Any) -> ColumnDataSource:
    """Numbers travel as arrays, and anything else as text."""
    data = {}
    for name, values in columns.items():
        array = np.asarray(values)
        data[name] = array if array.dtype.kind in "fiM" else [str(value) for value in values]
    return ColumnDataSource(data)


def hover(plot: Any, glyphs: Sequence[Any], tips: dict[str, str], **options: Any) -> None:
    plot.add_tools(HoverTool(renderers=list(glyphs), tooltips=list(tips.items()), visible=False, **options))


def legend(plot: Any, entries: Sequence[tuple[str, Sequence[Any]]]) -> None:
    """A click on an entry hides its lines."""
    items = [(label, list(glyphs)) for label, glyphs in entries]
    key = Legend(
        items=items, ncols=min(len(items), 3), click_policy="hide", border_line_color=None, location="top_left"
    )
    key.update(label_text_font_size="12px", padding=2, margin=2, spacing=8)
    plot.add_layout(key, "below")


def show_only(plot: Any, axis: str, limits: tuple[float, float] | None) -> None:
    if limits:
        setattr(plot, f"{axis}_range", Range1d(*map(float, limits)))


def bars(names: Sequence[Any], values: pd.Series, label: str, tips: dict[str, str] | None = None, **more: Any) -> Any:
    """A bar for each name, from the top down. Bars below zero have another colour."""
    at, signed = np.arange(len(values), dtype=float), bool((values < 0).any())
    plot = canvas(label, height=70 + 26 * len(values), y_range=(len(at) - 0.4, -0.6), tools="", toolbar_location=None)
    colours = np.where((values > 0) & signed, ORANGE, BLUE)
    data = source(at=at, value=values.to_numpy(float), name=list(map(str, names)), colour=colours, **more)
    drawn = plot.hbar(y="at", right="value", height=0.65, color="colour", source=data)
    plot.yaxis.ticker = at.tolist()
    # A space between dollar signs keeps a name from being read as mathematics.
    plot.yaxis.major_label_overrides = {
        int(row): short(name, 44).replace("$$", "$ $") for row, name in zip(at, names, strict=True)
    }
    plot.ygrid.visible, plot.xaxis.ticker.desired_num_ticks = False, 4
    plot.add_layout(Span(location=0, dimension="height", line_width=0.6))
    shown = EXACT if values.abs().max() < 1 else AMOUNT
    hover(plot, [drawn], {"": "@name", label: "@value" + shown, **(tips or {})})
    return plot


def thinned(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    return rows.iloc[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int))]
