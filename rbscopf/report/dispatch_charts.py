"""Interactive charts of one dispatch: its map, and its prices in order. A click on a bus shows its causes."""

from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import ColorBar, LinearColorMapper, TapTool
from bokeh.palettes import Viridis256
from scipy import sparse

from rbscopf.arrays import Array, batches
from rbscopf.case.columns import positions
from rbscopf.report.charts import AMOUNT, Chart, bars, canvas, hover, legend, show_only, source
from rbscopf.report.dispatch_figures import highest_loading, price_range
from rbscopf.report.layout import bus_places
from rbscopf.report.style import ORANGE, PART_COLOURS, padded
from rbscopf.report.tables import for_people
from rbscopf.results.names import Names
from rbscopf.results.result import Result

MOST_BUSES, MOST_BRANCHES = 10_000, 15_000  # more would take the page past its size limit
CAUSES_SHOWN, MOST_CAUSES = 3, 1500


def of_result(result: Result) -> list[Chart]:
    prices = result.prices
    if prices["lmp"].isna().all():
        return []
    shown = _sample(prices["lmp"].to_numpy())
    start, end = (positions(prices["bus"], result.flows[name]) for name in ("from_bus", "to_bus"))
    places, located = bus_places(result, start, end)
    if located:  # a degree of longitude is shorter than one of latitude
        places = places * [np.cos(np.radians(places[:, 1].mean().clip(-80, 80))), 1]
    rows, places = prices.iloc[shown], places.astype(np.float32)
    parts = {
        name: rows[name].to_numpy(np.float32)
        for name in ("lmp", *PART_COLOURS)
        if name in rows and (name == "lmp" or rows[name].any())
    }
    labels = [
        f"{bus} {name}".strip() for bus, name in zip(rows["bus"], rows.get("name", [""] * len(rows)), strict=True)
    ]
    order = np.arange(len(rows), dtype=np.int32)
    buses = source(bus=labels, x=places[shown, 0], y=places[shown, 1], order=order, **parts)
    buses.name = "buses"
    tips = {"bus": "@bus"} | {name.replace("lmp", "price"): f"@{name}{AMOUNT}" for name in parts}
    thinned = (
        f" It shows {len(shown):,} of the {len(prices):,} buses, the extremes among them."
        if len(shown) < len(prices)
        else ""
    )
    schematic = "" if located else " The layout is schematic."
    note = f"Click a bus for the causes of its price. Drag to zoom.{schematic}{thinned}"
    plot = _map(result, buses, tips, places, start, end)
    return [
        Chart("network", "Prices and loading", plot, ("network",), note, _causes(result, shown)),
        Chart(
            "prices", "Risk-LMPs and their components", _in_order(buses, tips, rows), ("prices",), _trimmed(rows["lmp"])
        ),
        *_riskiest(result),
    ]


def _riskiest(result: Result) -> list[Chart]:
    if not (result.branch_summary["risk"] > 0).any():
        return []
    rows = for_people(result, "branch_summary", 12).query("risk > 0")
    names = [
        f"{id} {name}".strip() for id, name in zip(rows["branch"], rows.get("name", [""] * len(rows)), strict=True)
    ]
    tips = {"worst after": "@after", "loading then": "@loading{0.0%}", "a MW of rating, $/h": "@worth" + AMOUNT}
    more = {"after": rows["contingency"], "loading": rows["loading"], "worth": rows["rating_value"]}
    plot = bars(names, 100 * rows["share"], "share of the risk, %", tips, **more)
    return [Chart("risks", "The branches that carry most risk, over all outages", plot, ("risks",))]


def _sample(lmp: Array) -> Array:
    """The priced buses in order of price. Of too many, the two ends are kept whole."""
    order = np.argsort(lmp, kind="stable")[: np.count_nonzero(~np.isnan(lmp))]
    if len(order) <= MOST_BUSES:
        return order
    ends = MOST_BUSES // 10
    middle = np.linspace(ends, len(order) - ends - 1, MOST_BUSES - 2 * ends).astype(int)
    return np.concatenate([order[:ends], order[middle], order[-ends:]])


def _map(result: Result, buses: Any, tips: dict[str, str], places: Array, start: Array, end: Array) -> Any:
    plot, size = canvas(height=480, match_aspect=True, name="map"), len(buses.data["bus"])
    plot.axis.visible = plot.grid.visible = False
    plot.toolbar.tools[0].match_aspect = True
    loading, thin = highest_loading(result), float(np.interp(np.log10(size), [1, 4], [2, 0.4]))
    length = np.linalg.norm(places[start] - places[end], axis=1)
    kept = np.lexsort((-length, loading <= 0.9))[:MOST_BRANCHES]
    names, entries = Names(result._case) if result._case else None, []
    for label, colour, chosen in (
        ("below 90% in every state", "#cfcfcf", loading <= 0.9),
        ("90 to 100%", ORANGE, (loading > 0.9) & (loading <= 1 + 1e-6)),
        ("over 100%", "#b2182b", loading > 1 + 1e-6),
    ):
        at, loaded = kept[chosen[kept]], colour != "#cfcfcf"
        columns = dict(zip(("x0", "y0", "x1", "y1"), (*places[start[at]].T, *places[end[at]].T), strict=True))
        if loaded or size <= 2500:
            ids = result.flows["branch"].to_numpy()[at]
            columns |= {"branch": [names.branch(id) if names else f"branch {id}" for id in ids], "loading": loading[at]}
        lines = plot.segment(
            "x0", "y0", "x1", "y1", color=colour, line_width=thin + 2.2 * loaded, source=source(**columns)
        )
        if len(at):
            entries.append((label, [lines]))
        if "branch" in columns:
            hover(
                plot,
                [lines],
                {"": "@branch", "highest loading": "@loading{0.0%}"},
                line_policy="interp",
                attachment="above",
                limit=1,
            )
    colours = LinearColorMapper(
        Viridis256, **dict(zip(("low", "high"), price_range(result.prices["lmp"]), strict=True))
    )
    fill, width = {"field": "lmp", "transform": colours}, float(np.interp(np.log10(size), [1, 2.3, 4], [22, 8, 3]))
    dots = plot.scatter("x", "y", size=width, fill_color=fill, line_color=None, source=buses, **_SELECTED)
    plot.add_layout(
        ColorBar(color_mapper=colours, title="Risk-LMP, $/MWh", width=12, title_text_font_style="normal"), "right"
    )
    if size <= 40:
        plot.text(
            "x",
            "y",
            "bus",
            x_offset=width / 2 + 2,
            text_baseline="middle",
            text_font_size="11px",
            source=buses,
            nonselection_text_alpha=1,
        )
    if entries:
        legend(plot, entries)
    _clickable(plot, dots, tips)
    return plot


_SELECTED: dict[str, Any] = {"nonselection_fill_alpha": 1, "selection_line_color": "#d55e00", "selection_line_width": 5}


def _clickable(plot: Any, dots: Any, tips: dict[str, str]) -> None:
    hover(plot, [dots], tips, limit=1, attachment="below")
    plot.add_tools(TapTool(renderers=[dots], mode="replace", visible=False))


def _in_order(buses: Any, tips: dict[str, str], rows: pd.DataFrame) -> Any:
    plot, entries, few = canvas("Buses, in order of price", "$/MWh"), [], len(rows) <= 40
    for name, colour in PART_COLOURS.items():
        if name in buses.data:
            bar = plot.scatter(
                "order",
                name,
                size=7 if few else 3,
                color=colour,
                line_color=None,
                source=buses,
                nonselection_fill_alpha=1,
            )
            entries.append((name, [bar]))
    dots = plot.scatter(
        "order",
        "lmp",
        size=10 if few else 4,
        marker="diamond",
        fill_color="black",
        line_color=None,
        source=buses,
        **_SELECTED,
    )
    legend(plot, [("risk-LMP", [dots]), *entries])
    if few:
        plot.xaxis.ticker = list(range(len(rows)))
        plot.xaxis.major_label_overrides = {
            at: str(bus).replace("$$", "$ $")[:12] for at, bus in enumerate(rows["bus"])
        }
        plot.xaxis.major_label_orientation = "vertical" if len(rows) > 12 else "horizontal"
    if _trimmed(rows["lmp"]):
        parts = rows[[name for name in ("lmp", *PART_COLOURS) if name in rows]]
        show_only(plot, "y", padded([*parts.quantile(0.01), *parts.quantile(0.99)]))
    _clickable(plot, dots, tips)
    return plot


def _trimmed(lmp: pd.Series) -> str:
    """A few extreme prices would flatten all the others, so the axis opens without them."""
    low, high = lmp.quantile([0.01, 0.99])
    if len(lmp) <= 100 or not lmp.max() - lmp.min() > 4 * (high - low) > 0:
        return ""
    return f"The axis opens without the extremes, which reach {lmp.min():z,.0f} and {lmp.max():z,.0f} $/MWh."


def _causes(result: Result, buses: Array) -> dict[str, Any]:
    """For each of these buses, its largest causes: their numbers in a list of words, and their cents."""
    explainer = result._explainer
    if explainer is None:
        return {"words": [], "causes": [], "cents": []}
    causes, rows = explainer.causes, np.arange(len(buses))[:, None]
    strongest = np.argsort(-np.abs(causes.price), kind="stable")[: min(MOST_CAUSES, np.count_nonzero(causes.price))]
    which, added = np.zeros((len(buses), CAUSES_SHOWN), int), np.zeros((len(buses), CAUSES_SHOWN))
    for batch in batches(strongest, 128):
        added = np.hstack(
            [
                added,
                -causes.price[batch]
                * causes.mixed(sparse.eye_array(len(causes.price), format="csr")[batch])[:, buses].T,
            ]
        )
        which = np.hstack([which, np.tile(batch, (len(buses), 1))])
        largest = np.argsort(-np.abs(added), axis=1, kind="stable")[:, :CAUSES_SHOWN]
        which, added = which[rows, largest], added[rows, largest]
    cents = np.round(100 * added).astype(np.int64)
    used = np.unique(which[cents != 0])
    numbers = np.searchsorted(used, which) * (cents != 0)
    return {"words": [explainer.words(cause) for cause in used], "causes": numbers.tolist(), "cents": cents.tolist()}
