"""Wang's outer loop (3.4.2): price the risk, and move the price until the dual function peaks.

Cuts bound risk itself, not its cost, so all of them outlive a change of multiplier.
"""

import math
from dataclasses import replace

from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.iterate import EXACTNESS, Bounds, Iterate
from rbscopf.solvers.loop import CutLoop

MOST_STEPS = 60


def climb_dual(loop: CutLoop, goal: Goal, bounds: Bounds, cheapest: Iterate, safest: Iterate, rule: str) -> None:
    """Search for the best multiplier between a dispatch over the limit and one within it.

    A relaxed solution lies on one side of the limit or the other, so the caller recovers the
    primal afterwards, by solving with the risk row over the cuts gathered here.
    """
    limit = sum(goal.risk_limits)
    over, within, iterate = cheapest, safest, cheapest
    price, dual, factor, ceiling = 0.0, cheapest.bound, 1.0, math.inf
    best = dual
    for _ in range(MOST_STEPS):
        # In one dimension, the cutting-plane model (3.35) peaks where these two planes meet.
        crossing = max(0.0, (within.value(goal) - over.value(goal)) / (over.risk - within.risk))
        peak = over.value(goal) + crossing * (over.risk - limit)
        if peak - best <= 0.1 * EXACTNESS * abs(peak) or abs(iterate.risk - limit) <= EXACTNESS * limit:
            return
        if rule == "cutting-plane":
            price = crossing
        else:  # (3.32) to (3.34), with the peak as the estimate of the optimum
            step = factor * (peak - dual) / (iterate.risk - limit)
            price = min(max(0.0, price + step), ceiling)
        found = loop.run(replace(goal, stage="lagrangian", risk_price=price, risk_limits=()), bounds)
        if found is None:
            return
        iterate, dual = found, found.bound - price * limit
        factor, best = (factor, dual) if dual > best else (factor / 2, best)
        if iterate.risk > limit:
            over = iterate
        else:
            within, ceiling = iterate, price
