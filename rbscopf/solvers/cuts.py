"""A cut in terms of flows, and what a run of the cut loop aims at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbscopf.arrays import Array
from rbscopf.network.pairs import NO_PAIRS, Pairs, join

CUT_TOLERANCE = 1e-7  # MW of flow; a cut that is broken by less is not added
CUTS_PER_ROUND = 150


@dataclass(frozen=True, eq=False)
class Cut:
    """One row of the master:

        sum over limits of (w * flow - |w| * (limit + slack)) + sum over flows of w * flow
            - room . (upward and downward room of the units) - own variable <= bound

    It names no load, K_C or control, so it holds in any master of the same system. The weights
    are kept because prices are made from them: `limits` give congestion, and `flows` give the
    component that `family` stands for. The own variable is number `group` of `family`.
    """

    limits: Pairs = NO_PAIRS
    flows: Pairs = NO_PAIRS
    family: str = ""
    group: int = 0
    bound: float = 0.0
    room: Array | None = None
    on: Array | None = None  # the commitment that it was found at, if its flows depend on that

    @cached_property
    def size(self) -> float:
        """The total weight on flows."""
        return float(np.abs(self.limits.value).sum() + np.abs(self.flows.value).sum()) or 1.0

    @cached_property
    def key(self) -> int:
        """Equal for equal cuts."""
        arrays = [getattr(part, name) for part in (self.limits, self.flows) for name in ("branch", "state", "value")]
        arrays += [own for own in (self.room, self.on) if own is not None]
        return hash((self.family, self.group, np.float32(self.bound), *(array.tobytes() for array in arrays)))


def combined(cuts: Sequence[Cut], weights: Array) -> Cut:
    """A weighted sum of corrective cuts."""
    parts = list(zip(cuts, weights, strict=True))
    return Cut(
        join(cut.limits.times(weight) for cut, weight in parts),
        join(cut.flows.times(weight) for cut, weight in parts),
        bound=sum(cut.bound * weight for cut, weight in parts),
        room=np.sum([cut.room * weight for cut, weight in parts], axis=0),
    )


@dataclass(frozen=True)
class Goal:
    """Minimise cost * (stated cost) + penalty * overload + risk_price * risk + severity_cost * severity.

    `risk_limits` has one limit for each interval, or is empty. `priced` confines the risk price to one interval.
    `risk_penalties` likewise has the $/h per unit of risk beyond each limit, which is infinite for a hard one.
    """

    stage: str
    cost: float = 0.0
    penalty: float = 0.0
    hard: bool = False
    risk_price: float = 0.0
    severity_cost: float = 0.0
    risk_limits: tuple[float, ...] = ()
    priced: int | None = None
    risk_penalties: tuple[float, ...] = ()

    def price(self, interval: int) -> float:
        return self.risk_price if self.priced in (None, interval) else 0.0

    @property
    def minds_limits(self) -> bool:
        """Free slacks make the flow limits idle."""
        return self.hard or self.penalty > 0

    def risk_limit(self, interval: int) -> float:
        return self.risk_limits[interval] if self.risk_limits else math.inf

    def risk_penalty(self, interval: int) -> float | None:
        """None unless the interval has a risk limit that is soft."""
        if self.risk_penalties and max(self.risk_limit(interval), self.risk_penalties[interval]) < math.inf:
            return self.risk_penalties[interval]
        return None


def worst(excess: Array, most: int = CUTS_PER_ROUND) -> Array:
    """The positions of the largest excesses over the tolerance."""
    broken = np.flatnonzero(excess > CUT_TOLERANCE)
    return broken[np.argsort(-excess[broken], kind="stable")[:most]]
