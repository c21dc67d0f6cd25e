"""Piecewise costs, whether given as points or as steps."""

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, groups
from rbscopf.case.case import Case
from rbscopf.case.columns import positions


def cost_points(case: Case, units: pd.DataFrame) -> dict[int, tuple[Array, Array]]:
    """The points (MW, $/h) of each unit whose cost is a curve or steps. Steps cost nothing at 0 MW."""
    curves = {}
    for table, column in ((case.cost_curves, "cost"), (case.offers, "price")):
        mw, value = table["mw"].to_numpy(), table[column].to_numpy()
        for g, own in groups(positions(units["generator"], table["generator"])):
            own = own[np.argsort(mw[own])]
            curves[g] = mw[own], value[own]
            if column == "price":
                edges = np.append(mw[own[0]] - 1, mw[own])
                cost = np.append(0, np.cumsum(np.diff(edges) * value[own]))
                curves[g] = edges, cost - blocks_of(edges, cost, 0, 0)[0]
    curves.pop(-1, None)
    return curves


def blocks_of(mw: Array, cost: Array, pmin: float, pmax: float) -> tuple[float, Array, Array]:
    """The cost at pmin, and the edges and prices of the blocks, with the end pieces extended."""
    slope = np.diff(cost) / np.diff(mw)
    edges = np.unique(np.concatenate([[pmin, pmax], mw[1:-1].clip(pmin, pmax)]))
    piece = np.searchsorted(mw[1:-1], edges, side="right")
    return cost[piece[0]] + slope[piece[0]] * (pmin - mw[piece[0]]), edges, slope[piece[:-1]]
