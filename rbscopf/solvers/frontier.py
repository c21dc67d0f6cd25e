"""Cost against risk for one K_C: a convex, piecewise linear curve, traced on one warm master (Wang 5.2).

Between two known points the curve lies below their chord and above their tangents. Pricing risk at
the chord's slope gives the tangent parallel to it, which either is the chord, and so proves the
piece, or touches the curve at a new breakpoint. The thesis halves the interval instead.
"""

import math
from dataclasses import dataclass, replace

from rbscopf.errors import SolverError
from rbscopf.network.pairs import NO_PAIRS
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.iterate import Bounds, Iterate
from rbscopf.solvers.monitor import Stopped
from rbscopf.solvers.outcome import Outcome
from rbscopf.solvers.solution import Solution

EXACT = 1e-9  # relative: a piece that is this close to straight is straight


@dataclass
class Point:
    """`slope` is that of a tangent here, and `solution` the dispatch with its multipliers.

    Those multipliers and the other figures are of the piece that ends here from the cheaper side.
    """

    solution: Solution
    risk: float
    objective: float
    slope: float
    risk_price: float = 0.0
    error_bound: float = 0.0  # $/h by which the chord may lie above the curve


def chord_slope(cheap: Point, safe: Point) -> float:
    return (safe.objective - cheap.objective) / (cheap.risk - safe.risk)


def error_bound(cheap: Point, safe: Point) -> float:
    """The chord's height above the point where the two tangents meet."""
    slope = chord_slope(cheap, safe)
    below, above = slope - cheap.slope, safe.slope - slope
    return (cheap.risk - safe.risk) / (1 / below + 1 / above) if below > 0 and above > 0 else 0.0


class Tracer:
    def __init__(self, clearing: Clearing, tolerance: float | None, bisect: bool) -> None:
        self.clearing, self._tolerance, self._bisect = clearing, tolerance, bisect
        self._goal = replace(clearing.goal, risk_limits=())
        self.stopped = ""

    def point(self, dispatch: Iterate, priced: Iterate) -> Point:
        slope = priced.goal.risk_price or priced.masters[0].risk_price(priced.vertex)
        self.clearing.monitor.rounds.clear()  # the round limit is for each solve
        solution = Outcome("solved", self._goal, dispatch, priced).conclusion(self.clearing.problems[0]).solution
        assert solution
        # A curve has hundreds of points, and needs only each one's totals and slacks.
        exposure = replace(solution.exposure, stressed=NO_PAIRS, severity=NO_PAIRS.value, moves=NO_PAIRS)
        return Point(replace(solution, exposure=exposure), dispatch.risk, dispatch.value(self._goal), slope)

    def between(self, cheapest: Point, safest: Point) -> list[Point]:
        """The curve's points, from the cheapest dispatch to the safest."""
        done, ahead = [cheapest], [safest] if self._apart(cheapest, safest) else []
        while ahead:
            if middle := self._split(done[-1], ahead[-1]):
                ahead.append(middle)
                continue
            end = ahead.pop()
            # A price equal to a piece's slope can land inside it, and rounding can leave a sliver above the curve.
            while len(done) > 1 and _in_line(done[-2], done[-1], end):
                end.error_bound = max(end.error_bound, done.pop().error_bound)
            end.risk_price = max(0.0, chord_slope(done[-1], end))
            done.append(end)
        return done

    def _apart(self, cheap: Point, safe: Point) -> bool:
        return cheap.risk - safe.risk > EXACT * cheap.risk + 1e-7 / self.clearing.problems[0].risk.scale

    def _split(self, cheap: Point, safe: Point) -> Point | None:
        """A point of the curve below the chord, or None if the piece is finished."""
        safe.error_bound, size = error_bound(cheap, safe), max(min(abs(cheap.objective), abs(safe.objective)), 1e-3)
        if self.stopped or (self._tolerance and safe.error_bound <= self._tolerance * size):
            return None
        slope = chord_slope(cheap, safe)
        try:
            found = self._halfway(cheap, safe) if self._bisect else self._tangent(slope)
        except Stopped as stop:
            self.stopped = str(stop) if self.clearing.monitor.reason_to_stop() or "--max-rounds" in str(stop) else ""
            return None
        except SolverError:
            return None  # the last pieces can be too steep to price; their error bound stands
        if found is None:
            return None
        depth = cheap.objective + slope * (cheap.risk - found.risk) - found.objective
        inside = self._apart(cheap, found) and self._apart(found, safe)
        if inside and depth > EXACT * size:
            return found
        if depth <= EXACT * size:
            safe.error_bound = 0.0
            # The duals of a straight piece hold all along it.
            safe.solution = replace(safe.solution, multipliers=found.solution.multipliers)
        elif not self._bisect:
            safe.error_bound = min(safe.error_bound, depth)
        return None

    def _tangent(self, slope: float) -> Point | None:
        found = self.clearing.loop.run(replace(self._goal, risk_price=max(slope, math.ulp(0))), Bounds())
        return self.point(found, found) if found else None

    def _halfway(self, cheap: Point, safe: Point) -> Point | None:
        outcome = self.clearing.guarded(lambda: self.clearing.within(((cheap.risk + safe.risk) / 2,)))
        if outcome.verdict == "stopped":
            raise Stopped(outcome.reason)
        return self.point(outcome.dispatch, outcome.priced) if outcome.dispatch and outcome.priced else None


def _in_line(cheap: Point, middle: Point, safe: Point) -> bool:
    height = cheap.objective + chord_slope(cheap, safe) * (cheap.risk - middle.risk) - middle.objective
    return height <= 1e-3 * EXACT * abs(middle.objective)
