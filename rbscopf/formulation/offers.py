"""Cost curves as blocks of output, each at one price."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, ranges
from rbscopf.case.case import Case, origin, shared_table
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.curves import blocks_of, cost_points

UNBOUNDED_MW = 1e7  # stands for an infinite pmin or pmax


@dataclass(frozen=True)
class Offers:
    """Per unit: limits (MW) and the cost at pmin ($/h). Per block, in order of unit and output:
    where it starts and its width (MW), and its price ($/MWh).

    `curvature` is the quadratic coefficient of a unit whose curve is kept exact, else 0.
    Such a unit's blocks are only first chords, which the solver refines.
    """

    pmin: Array
    pmax: Array
    cost_at_pmin: Array
    linear: Array
    curvature: Array
    unit: Array
    start: Array
    width: Array
    price: Array

    def cost(self, p: Array) -> Array:
        """Each unit's cost at output p, in $/h."""
        filled = (p[self.unit] - self.start).clip(0, self.width)
        chords = np.bincount(self.unit, filled * self.price, len(p))
        exact = (p - self.pmin) * (self.linear + self.curvature * (p + self.pmin))
        return self.cost_at_pmin + np.where(self.curvature > 0, exact, chords)

    def forgone(self, p: Array, price: Array, low: Array, high: Array) -> Array:
        """The $/h more that each unit would earn at this price by moving from p to its best output within a range."""
        g, curved = self.unit, self.curvature > 0
        gain, filled = price[g] - self.price, (p[g] - self.start).clip(0, self.width)
        gain[np.abs(gain) < 1e-6] = 0  # rounding, which a huge block would magnify
        best = (np.where(gain > 0, high[g], low[g]) - self.start).clip(0, self.width)
        by_blocks = np.bincount(g, gain * (best - filled), len(p))
        best = np.clip((price - self.linear) / np.where(curved, 2 * self.curvature, 1), low, high)
        exactly = (best - p) * (price - self.linear - self.curvature * (best + p))
        return np.where(curved, exactly, by_blocks).clip(0)

    def marginal_costs(self, p: Array, step: float) -> tuple[Array, Array]:
        """$/MWh saved by each unit's last MW and spent on its next; infinite within `step` MW of a limit."""
        filled = p[self.unit] - self.start
        falling, rising = np.full(len(p), -np.inf), np.full(len(p), np.inf)
        used, unused = filled > step, filled < self.width - step
        np.maximum.at(falling, self.unit[used], self.price[used])
        np.minimum.at(rising, self.unit[unused], self.price[unused])
        exact = self.linear + 2 * self.curvature * p
        last, following = (
            np.where((self.curvature > 0) & np.isfinite(side), exact, side) for side in (falling, rising)
        )
        return last, following


def unit_limits(units: pd.DataFrame) -> tuple[Array, Array]:
    return units["pmin"].to_numpy().clip(-UNBOUNDED_MW), units["pmax"].to_numpy().clip(None, UNBOUNDED_MW)


def offers(case: Case, rows: Array, segments: int | str) -> Offers:
    """The offers of the generators in these rows of the case. A unit that is not committed makes and costs nothing."""
    units = case.generators.iloc[rows]
    on, curves = units["committed"].to_numpy(), cost_points(case, units)
    pmin, pmax = (np.where(on, limit, 0.0) for limit in unit_limits(units))
    piecewise = np.isin(np.arange(len(rows)), list(curves))
    if not piecewise.all():
        _require_costs(case, rows[~piecewise & (pmin < pmax)])
    c0, c1, c2 = (np.nan_to_num(units[name].to_numpy()) for name in POLYNOMIAL)
    chords = 10 if isinstance(segments, str) else segments
    count = np.where(piecewise | (pmin == pmax), 0, np.where(c2 > 0, chords, 1))
    unit = np.repeat(np.arange(len(rows)), count)
    width = (pmax - pmin)[unit] / count[unit]
    start = pmin[unit] + width * ranges(np.zeros(len(rows), int), count)
    blocks = [(unit, start, width, c1[unit] + c2[unit] * (2 * start + width))]
    cost_at_pmin = on * (c0 + c1 * pmin + c2 * pmin**2)
    for g, (mw, cost) in curves.items():
        if on[g]:
            at_pmin, edges, price = blocks_of(mw, cost, pmin[g], pmax[g])
            cost_at_pmin[g] += at_pmin
            blocks.append((np.full(len(price), g), edges[:-1], np.diff(edges), price))
    unit, start, width, price = map(np.concatenate, zip(*blocks, strict=True))
    order = np.argsort(unit, kind="stable")
    curvature = np.where((segments == "exact") & (pmin < pmax), c2, 0)
    return Offers(pmin, pmax, cost_at_pmin, c1, curvature, unit[order], start[order], width[order], price[order])


def offers_from_below(case: Case, rows: Array, segments: int | str) -> Offers:
    """As `offers`, with chords lowered onto each exact curve, so that a linear model bounds the true cost."""
    stated = offers(case, rows, segments)
    sag = np.zeros(len(rows))
    sag[stated.unit] = stated.curvature[stated.unit] * stated.width**2 / 4
    return replace(stated, cost_at_pmin=stated.cost_at_pmin - sag, curvature=0 * stated.curvature)


def _require_costs(case: Case, rows: Array) -> None:
    units = shared_table(case, "generators")
    polynomial = np.isin(np.arange(len(units)), rows)
    where, ids = origin(case, "generators"), units["generator"]
    c0, c1, c2, pmin, pmax = (units[name].to_numpy() for name in (*POLYNOMIAL, "pmin", "pmax"))
    where.refuse(
        polynomial & np.isnan([c0, c1, c2]).all(axis=0),
        lambda row: (
            f"generator {ids[row]} has no cost. Give --offers FILE, or costs in the case. "
            "A MATPOWER file without mpc.gencost may be cut short."
        ),
    )
    where.refuse(
        polynomial & (c2 > 0) & (np.isinf(pmax) | np.isinf(pmin)),
        lambda row: f"generator {ids[row]} has a quadratic cost and no finite range. Give it pmin and pmax.",
    )
