"""Interactive charts of a run of intervals."""

from typing import Any

import numpy as np
import pandas as pd

from rbscopf.report import schedule_views as views
from rbscopf.report.charts import AMOUNT, EXACT, MOST_POINTS, Chart, canvas, hover, legend, source, thinned
from rbscopf.report.study_figures import price_spread
from rbscopf.report.style import BLUE, GREY, GROUP_COLOURS, short
from rbscopf.results.schedule import Schedule


def of_schedule(run: Schedule) -> list[Chart]:
    rows, plain, hours = run.intervals, run._plain, run.summary["interval_hours"]
    prices = _through_time(price_spread(run), "lmp", "$/MWh", AMOUNT, plain, band=True)
    cost = _through_time(rows[["time", "cost", "sced_cost"]], "cost", "$/h", AMOUNT, plain)
    risk = _through_time(rows[["time", "risk", "sced_risk"]], "risk", "Risk", EXACT, plain)
    means = "Each step is a mean over several intervals." if len(rows) > views.MOST_TIMES else ""
    drawn = [
        Chart("prices", "Prices through time", prices, ("prices",), "The lines are means, weighted by load."),
        Chart("fuels", "Dispatch by fuel", _stack(views.by_fuel(run), "MW", hours), ("fuels",), means),
    ]
    if len(run.commitment) and len((on := views.switched(run)).columns):
        note = f"It shows the {len(on.columns)} units that switch most. {means}"
        drawn.append(Chart("commitment", "When units are on", _commitment(on, hours), ("commitment",), note))
    if len(run.storage_dispatch):
        energy = _stack(views.stored(run), "MWh at the end of the interval", hours)
        drawn.append(Chart("storage", "Stored energy", energy, ("storage",), means))
    return [*drawn, Chart("cost", "Cost through time", cost, ("intervals",)), Chart("risk", "Risk through time", risk)]


def _timeline(times: pd.Index | pd.Series, label: str, **options: Any) -> tuple[Any, str, dict[str, str]]:
    """A canvas, and the text and formatters that show a time on hover."""
    if times.dtype.kind == "M":
        return canvas("", label, x_axis_type="datetime", **options), "@time{%F %H:%M}", {"@time": "datetime"}
    plot = canvas("Interval", label, **options)
    plot.xaxis.ticker.min_interval = 1
    return plot, "@time", {}


def _stack(frame: pd.DataFrame, label: str, hours: float) -> Any:
    (plot, when, formatters), entries = _timeline(frame.index, label), []
    times, (bottom, top) = views.edges(frame.index, hours), views.layers(frame)
    for name, colour in zip(frame, GROUP_COLOURS, strict=False):
        data = source(time=times[:-1], end=times[1:], low=bottom[name], high=top[name], value=frame[name])
        drawn = plot.quad("time", "end", "high", "low", color=colour, line_width=0.5, source=data, name=str(name))
        entries.append((short(name, 22), [drawn]))
    tips = {"": "$name", "time": when, label.split()[0]: "@value" + AMOUNT}
    hover(plot, [glyphs[0] for _, glyphs in entries], tips, formatters=formatters, limit=1)
    if entries:
        legend(plot, entries)
    return plot


def _commitment(on: pd.DataFrame, hours: float) -> Any:
    """A bar for each spell of one value."""
    count, times, spells = len(on.columns), views.edges(on.index, hours), []
    plot, when, formatters = _timeline(on.index, "", height=70 + 13 * count, y_range=(count - 0.4, -0.6))
    for row, name in enumerate(on):
        share = on[name].to_numpy()
        starts = np.flatnonzero(np.diff(share, prepend=-1))
        ends = np.append(starts[1:], len(share))
        spells += [(row, name, times[a], times[b], share[a]) for a, b in zip(starts, ends, strict=True) if share[a]]
    data = source(**pd.DataFrame(spells, columns=["row", "unit", "time", "end", "share"]))
    drawn = plot.hbar("row", 0.75, "end", "time", color=BLUE, fill_alpha="share", line_width=0, source=data)
    plot.yaxis.ticker, plot.yaxis.major_label_text_font_size, plot.ygrid.visible = list(range(count)), "9px", False
    plot.yaxis.major_label_overrides = {row: short(name).replace("$$", "$ $") for row, name in enumerate(on)}
    hover(plot, [drawn], {"generator": "@unit", "on from": when}, formatters=formatters, limit=1)
    return plot


def _through_time(rows: pd.DataFrame, name: str, label: str, form: str, plain: str, band: bool = False) -> Any:
    rows = thinned(rows, 2 * MOST_POINTS)
    (plot, when, formatters), entries = _timeline(rows["time"], label), []
    data = source(**rows)
    tips = {"time": when, "this run": f"@{name}{form}"}
    if band:
        entries.append(("nine buses in ten", [plot.varea("time", "low", "high", color=BLUE, alpha=0.15, source=data)]))
        tips |= {"lowest bus": "@lowest" + form, "highest bus": "@highest" + form}
    if rows[f"sced_{name}"].notna().any():
        entries.append((plain, [plot.line("time", f"sced_{name}", color=GREY, line_width=4, source=data)]))
        tips[plain] = f"@sced_{name}{form}"
    line = plot.line("time", name, color=BLUE, line_width=1.6, source=data)
    dots = plot.scatter("time", name, color=BLUE, size=5, alpha=float(len(rows) <= 100), source=data)
    hover(plot, [dots], tips, mode="vline", limit=1, formatters=formatters)
    legend(plot, [("this run", [line, dots]), *entries])
    return plot
