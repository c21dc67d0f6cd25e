"""Figures of a dispatch in AC, of the models by other measures, and of pairs of outages."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbscopf.assessment.results import Assessment, PairAnalysis
from rbscopf.report.style import BLUE, GREEN, GREY, ORANGE, RED, new_figure, panels, short, two_columns
from rbscopf.results.remedies import Remedies
from rbscopf.studies.compare import Comparison

MODEL_COLOURS = {"SCOPF": "black", "RBOPF": GREY, "HSM": BLUE, "ESM": GREEN, "HEM": ORANGE}
# Models often coincide, so each is drawn thinner than the one beneath it.
WIDTHS = dict(zip(MODEL_COLOURS, (1.3, 5.5, 4, 2.5, 1), strict=True))
MOST_BUSES, MOST_BARS = 4, 15


def of_assessment(study: Assessment) -> dict[str, Figure]:
    if study.status == "unsolved":
        return {}
    drawn = {"voltages": voltages(study.buses)}
    if (study.contingencies["ac_loading"] > 0).any():
        drawn["ac-loading"] = ac_against_dc(study.contingencies)
    curves = list(study.qv_curves.groupby("bus", sort=False))[:MOST_BUSES]
    return drawn | {f"qv-{n}": qv_states(bus, own) for n, (bus, own) in enumerate(curves, 1)}


def of_remedies(study: Remedies) -> dict[str, Figure]:
    states = study.remedies.query("shed_mw > 0 or mismatch_mw > 0 or moved_mw > 0").head(MOST_BARS)
    parts = {
        "shed_mw": ("load lost", RED),
        "mismatch_mw": ("mismatch left", "black"),
        "moved_mw": ("units moved", BLUE),
    }
    if states.empty:
        return {}
    figure, plot = new_figure(
        "What the worst states need", "MW, or Mvar of mismatch", size=(8, 1.6 + 0.34 * len(states))
    )
    for place, (name, (label, colour)) in enumerate(parts.items()):
        if states[name].any():
            plot.barh(np.arange(len(states)) + 0.27 * (place - 1), states[name], 0.27, color=colour, label=label)
    plot.set_yticks(range(len(states)), [short(name) for name in states["contingency"]], size=8)
    plot.set_ylim(len(states) - 0.5, -0.5)
    plot.grid(axis="y", visible=False)
    plot.legend(loc="lower right")
    return {"remedies": figure}


def voltages(table: pd.DataFrame) -> Figure:
    buses = table.dropna(subset="vm").sort_values("vm", kind="stable")
    figure, plot = new_figure("Voltages of the intact network", "Buses, from the lowest voltage", "Per unit")
    at, few = np.arange(len(buses)), len(buses) <= 40
    low, high = buses["vmin"].clip(buses["vm"].min() - 0.15), buses["vmax"].clip(None, buses["vm"].max() + 0.15)
    plot.fill_between(at, low, high, step="mid", color=GREY, alpha=0.35, lw=0, label="allowed")
    outside = (buses["vm"] < buses["vmin"] - 1e-6) | (buses["vm"] > buses["vmax"] + 1e-6)
    plot.scatter(at, buses["vm"], 22 if few else 6, np.where(outside, RED, BLUE), lw=0)
    if few:
        plot.set_xticks(at, [short(bus, 10) for bus in buses["bus"]], rotation=90, size=8)
    plot.legend(loc="lower right")
    return figure


def ac_against_dc(states: pd.DataFrame) -> Figure:
    figure, plot = new_figure("The most loaded branch of each state", "Loading in DC, %", "Loading in AC, %")
    solved = states.dropna(subset="ac_loading")
    dc, ac = 100 * solved["dc_loading"], 100 * solved["ac_loading"]
    plot.scatter(dc, ac, 18, np.where(ac > 100, RED, BLUE), alpha=0.7, lw=0)
    plot.axline((dc.iloc[0], dc.iloc[0]), slope=1, color=GREY, label="AC equals DC")
    plot.axhline(100, color="black", lw=0.6, label="rating")
    worst = ac.idxmax()
    plot.annotate(
        short(solved["contingency"][worst]),
        (dc[worst], ac[worst]),
        (-6, 0),
        textcoords="offset points",
        ha="right",
        va="center",
        size=8,
    )
    plot.legend(loc="lower right")
    return figure


def qv_states(bus: object, curves: pd.DataFrame) -> Figure:
    """Wang's Fig. 7.7."""
    figure, plot = new_figure(f"Q-V curves at bus {short(bus)}", "Voltage, per unit", "Condenser output, Mvar")
    noses = curves.groupby("contingency", sort=False)["mvar"].min().drop("intact", errors="ignore").nlargest(60)
    styles = dict.fromkeys(noses.index[:0:-1], (GREY, 0.6)) | dict.fromkeys(noses.index[:1], (RED, 1.8))
    for name, (colour, width) in (styles | {"intact": (BLUE, 1.8)}).items():
        own = curves[curves["contingency"] == name]
        label = None if colour == GREY else f"{short(name)}: margin {-own['mvar'].min():,.1f} Mvar"
        plot.plot(own["vm"], own["mvar"], color=colour, lw=width, label=label)
    plot.axhline(0, color="black", lw=0.6)
    plot.legend(loc="upper left")
    return figure


def of_comparison(comparison: Comparison) -> dict[str, Figure]:
    if "ac_risk" not in comparison.models or comparison.models["ac_risk"].isna().all():
        return {}
    drawn = {"measures": measures(comparison.models.dropna(subset="ac_risk"))}
    for n, (bus, own) in enumerate(list(comparison.qv_curves.groupby("bus", sort=False))[:MOST_BUSES], 1):
        drawn[f"qv-{n}"] = qv_models(bus, own[own["contingency"] == "intact"])
        margins = comparison.qv_margins[comparison.qv_margins["bus"] == bus]
        if margins["contingency"].nunique() > 1 and {"SCOPF"} < set(margins["model"]):
            drawn[f"margins-{n}"] = margins_against_scopf(bus, margins)
    return drawn


def measures(models: pd.DataFrame) -> Figure:
    titles = {
        "risk": "DC risk",
        "ac_risk": "AC risk",
        "angular_separation": "Angular separation",
        "cascading": "Cascading",
        "loss_mvar": "Reactive loss, Mvar",
        "margin_mvar": "Least margin, Mvar",
    }
    figure, plots = panels("The models by other measures: less is safer, except in the margin", 2, 3)
    for plot, (name, title) in zip(plots, titles.items(), strict=True):
        bars = plot.barh(
            models["model"], models[name].fillna(0), 0.65, color=[MODEL_COLOURS[m] for m in models["model"]]
        )
        plot.bar_label(bars, ["" if np.isnan(value) else f"{value:.4g}" for value in models[name]], padding=3, size=8)
        plot.set_title(title, size=9)
        plot.set(xticks=[], ylim=(len(models) - 0.4, -0.6))
        plot.margins(x=0.45)
        plot.grid(visible=False)
    return figure


def qv_models(bus: object, curves: pd.DataFrame) -> Figure:
    """Wang's Figs. 7.4 to 7.6."""
    figure, (whole, nose) = panels(f"Intact Q-V curves at bus {short(bus)}, and their noses", 1, 2)
    lowest = curves.loc[curves.groupby("model")["mvar"].idxmin()]
    for model, own in curves.groupby("model", sort=False):
        for plot in (whole, nose):
            plot.plot(own["vm"], own["mvar"], color=MODEL_COLOURS[str(model)], lw=WIDTHS[str(model)], label=model)
    if len(lowest):
        span = max(np.ptp(lowest["mvar"]), 0.004 * abs(lowest["mvar"].min()), 1e-3)
        nose.set_xlim(lowest["vm"].min() - 0.06, lowest["vm"].max() + 0.06)
        nose.set_ylim(lowest["mvar"].min() - 0.3 * span, lowest["mvar"].max() + 2 * span)
        whole.legend(loc="upper left")
    whole.axhline(0, color="black", lw=0.6)
    whole.set(xlabel="Voltage, per unit", ylabel="Condenser output, Mvar")
    nose.set_xlabel("Voltage, per unit")
    return figure


def margins_against_scopf(bus: object, margins: pd.DataFrame) -> Figure:
    """Wang's Fig. 7.9."""
    table = margins.pivot(index="contingency", columns="model", values="margin_mvar").dropna(subset="SCOPF")
    table = table.sort_values("SCOPF")
    title = f"Reactive margin at bus {short(bus)}, less SCOPF's"
    figure, plot = new_figure(title, "States, from SCOPF's least margin", "Mvar (above zero is safer)")
    for model in (model for model in MODEL_COLOURS if model in table and model != "SCOPF"):
        plot.plot(
            np.arange(1, len(table) + 1),
            table[model] - table["SCOPF"],
            color=MODEL_COLOURS[model],
            lw=WIDTHS[model],
            label=model,
        )
    plot.axhline(0, color="black", lw=0.6)
    plot.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper")
    return figure


def of_pairs(study: PairAnalysis) -> dict[str, Figure]:
    pairs, drawn, which = study.pairs, {}, "pairs"
    if (
        "adds_harm" in pairs
        and (harmful := pairs["adds_harm"].astype(bool) & pairs["status"].isin(("overload", "voltage"))).any()
    ):
        pairs, which = pairs[harmful], "pairs that add harm,"
    for name, beside, label in (
        ("flow", "loading", "Worst loading, % of lte"),
        ("voltage", "vm", "Worst voltage, per unit"),
    ):
        if f"{name}_index" in pairs and len(
            worst := pairs.nlargest(MOST_BARS, f"{name}_index").dropna(subset=f"{name}_index")
        ):
            figure, left, right = two_columns(f"The worst {which} by the {name} index", 1.5 + 0.28 * len(worst))
            at, values = np.arange(len(worst)), worst[beside] * (100 if name == "flow" else 1)
            left.barh(at, worst[f"{name}_index"], 0.65, color=BLUE)
            right.plot(values, at, "o", color=RED)
            right.axvline(100 if name == "flow" else 1, color="black", lw=0.6)
            names = [f"{short(a, 16)} + {short(b, 16)}" for a, b in zip(worst["first"], worst["second"], strict=True)]
            left.set(yticks=at, yticklabels=names, ylim=(len(at) - 0.4, -0.6), xlabel=f"{name.capitalize()} index")
            right.set_xlabel(label)
            drawn[f"pairs-{name}"] = figure
    return drawn
