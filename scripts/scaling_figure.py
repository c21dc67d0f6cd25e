"""The benchmark's figure: time and memory against size, and the share of each phase."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.ticker import NullFormatter

from rbscopf.report.figures import image
from rbscopf.report.style import BLUE, RC, RED, panels, shades, thousands


def draw(rows: pd.DataFrame, phases: Sequence[str], path: Path) -> None:
    rows = rows[rows["case"].str.startswith("ACTIVSg")].dropna(subset="seconds")
    plain, limited = rows[rows["risk limit"] == "none"], rows[rows["risk limit"] != "none"]
    with rc_context(RC):
        figure, (*curves, shares) = panels("Full N-1 on the ACTIVSg grids, on two cores", 1, 3)
        figure.set_size_inches(11, 3.8)
        for plot, name, label in zip(curves, ("seconds", "peak MB"), ("Seconds", "Peak memory, MB"), strict=True):
            plot.loglog(plain["buses"], plain[name], "o-", color=BLUE, label="SCOPF")
            plot.loglog(limited["buses"], limited[name], "o-", color=RED, label="with a risk limit")
            plot.set(xlabel="Buses", ylabel=label)
            for axis in (plot.xaxis, plot.yaxis):
                thousands(axis)
                axis.set_minor_formatter(NullFormatter())
        curves[0].legend()
        curves[1].set_yticks([200, 500, 1000, 2000])
        left = 0
        for phase, colour in zip(phases, shades(len(phases)), strict=True):
            share = limited[phase].str.rstrip("%").astype(float)
            shares.barh([f"{buses:,}" for buses in limited["buses"]], share, left=left, color=colour, label=phase)
            left = left + share
        shares.set(xlabel="Share of the time with a risk limit, %", ylabel="Buses", xlim=(0, 100))
        shares.legend(loc="upper left", bbox_to_anchor=(1, 1))
    path.write_bytes(image(figure, "png"))
