"""Figures of a run's schedule, its dispatch by fuel, and its stored energy."""

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from rbscopf.report import schedule_views as views
from rbscopf.report.style import BLUE, GROUP_COLOURS, new_figure, short, thousands
from rbscopf.results.schedule import Schedule


def of_schedule(run: Schedule) -> dict[str, Figure]:
    hours = run.summary["interval_hours"]
    drawn = {"fuels": _stack("Dispatch by fuel", "MW", views.by_fuel(run), hours)}
    if len(run.commitment) and len((on := views.switched(run)).columns):
        drawn["commitment"] = _commitment(on, hours)
    if len(run.storage_dispatch):
        drawn["storage"] = _stack("Stored energy at the end of each interval", "MWh", views.stored(run), hours)
    return drawn


def _dated(figure: Figure, times: pd.Index) -> Figure:
    axis = figure.axes[0].xaxis
    if isinstance(times, pd.DatetimeIndex):
        axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
    else:
        axis.set_label_text("Interval")
        axis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure


def _stack(title: str, unit: str, frame: pd.DataFrame, hours: float) -> Figure:
    figure, plot = new_figure(title, y=unit)
    times, (bottom, top) = views.edges(frame.index, hours), views.layers(frame)
    for name, colour in zip(frame, GROUP_COLOURS, strict=False):
        low, high = (np.append(own[name], 0) for own in (bottom, top))
        plot.fill_between(times, low, high, step="post", color=colour, lw=0, label=short(name))
    thousands(plot.yaxis)
    if len(frame.columns):
        figure.legend(loc="outside right center", reverse=True)
    return _dated(figure, frame.index)


def _commitment(on: pd.DataFrame, hours: float) -> Figure:
    count = len(on.columns)
    figure, plot = new_figure("When the units that switch are on", size=(8, 1.4 + 0.14 * count))
    colours = LinearSegmentedColormap.from_list("on", ["#f4f4f4", BLUE])
    plot.pcolormesh(views.edges(on.index, hours), np.arange(count + 1), on.to_numpy().T, cmap=colours, vmin=0, vmax=1)
    plot.set_yticks(np.arange(count) + 0.5, [short(name) for name in on], size=7)
    plot.hlines(np.arange(count + 1), 0, 1, "white", lw=1, transform=plot.get_yaxis_transform())
    plot.invert_yaxis()
    plot.grid(False)
    return _dated(figure, on.index)
