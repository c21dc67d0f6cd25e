"""Figures of stalls, of sensitivities, and of a load that is fitted to a record."""

import numpy as np
from matplotlib.figure import Figure

from rbscopf.dynamics.results import LoadFit, Simulation
from rbscopf.report.style import BLUE, GREY, GROUP_COLOURS, RED, new_figure, panels, short, two_rows

MOST_CURVES, MOST_OUTPUTS = 5, 2


def of_simulation(study: Simulation) -> dict[str, Figure]:
    drawn, rows, ranking = {}, study.trajectories, study.sensitivity_ranking
    if (rows["stalled"] > 0).any():
        drawn["stalls"], voltage, stalled = two_rows(
            "Voltages, and the air conditioners that are stalled", "Per unit", "Share stalled"
        )
        buses = rows[rows["stalled"].notna()].groupby("id", sort=False)
        for id, colour in zip(buses["stalled"].sum().nlargest(MOST_CURVES).index, GROUP_COLOURS, strict=False):
            own = buses.get_group(id)
            voltage.plot(own["time"], own["vm"], color=colour, label=f"bus {short(id, 14)}")
            stalled.plot(own["time"], own["stalled"], color=colour)
        stalled.set_xlabel("Seconds from the fault")
        drawn["stalls"].legend(loc="outside right upper")
    # Of each quantity, the output that moves most.
    leading = ranking.dropna(subset="effect").sort_values("effect", ascending=False, kind="stable")["output"]
    for at, output in enumerate(leading[~leading.astype(str).str.split(":").str[0].duplicated()][:MOST_OUTPUTS], 1):
        drawn[f"sensitivity-{at}"] = _sensitivity(study, output)
    return drawn


def _sensitivity(study: Simulation, output: str) -> Figure:
    """Mitra's Figs. 3.5 and 3.7."""
    ranked = study.sensitivity_ranking[study.sensitivity_ranking["output"] == output].head(MOST_CURVES)
    curves = study.sensitivities[study.sensitivities["output"] == output].groupby("parameter")
    title = f"What a change of {study.summary['options']['change']:.0%} in each parameter does to {short(output)}"
    figure, effect, value = two_rows(title, "Predicted change", short(output))
    for name, change, colour in zip(ranked["parameter"], ranked["change"], GROUP_COLOURS, strict=False):
        own = curves.get_group(name)
        effect.plot(own["time"], own["sensitivity"] * change, color=colour, label=short(name, 18))
    first = ranked["parameter"].iloc[0]
    own = curves.get_group(first)
    value.plot(own["time"], own["value"], color=GREY, label="as it is")
    value.plot(own["time"], own["simulated"], color=BLUE, label=f"{short(first, 14)} changed")
    value.plot(own["time"], own["predicted"], "--", color="black", lw=1, label="as predicted")
    value.set_xlabel("Seconds from the fault")
    for plot in (effect, value):
        plot.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def of_fit(study: LoadFit) -> dict[str, Figure]:
    figure, plots = panels("The record, and the fitted load", 3, 1)
    fit = study.fit
    for plot, name, label in zip(plots, ("vm", "mw", "mvar"), ("Per unit", "P", "Q"), strict=True):
        plot.plot(fit["time"], fit[name], ".", ms=3, color=GREY)
        if name != "vm":
            plot.plot(fit["time"], fit[f"fitted_{name}"], color=BLUE, lw=1.2)
        plot.set_ylabel(label)
    plots[2].set_xlabel("Seconds")
    figure.legend(plots[1].lines, ["recorded", "fitted"], loc="outside right upper")
    rows = study.parameters[(study.parameters["status"] != "held") & (study.parameters["guess"] != 0)]
    size, at = (8, 1.8 + 0.24 * len(rows)), np.arange(len(rows))
    errors, plot = new_figure("Fitted values, with 95% intervals", "As a multiple of the guess", size=size)
    value, error, held = (rows[name] / rows["guess"] for name in ("value", "error", "held_effect"))
    plot.errorbar(
        value, at, xerr=1.96 * np.hypot(error, held), fmt="none", color=RED, lw=0.8, label="with the held ones in doubt"
    )
    plot.errorbar(value, at, xerr=1.96 * error.abs(), fmt="o", ms=4, color=BLUE, lw=2, label="from the noise")
    plot.set(yticks=at, yticklabels=rows["parameter"], ylim=(len(at) - 0.4, -0.6))
    plot.set_xlim(min(0, value.min()) - 0.2, max(2, value.max()) + 0.2)
    errors.legend(loc="outside lower center", ncols=2)
    return {"fit": figure, "parameters": errors}
