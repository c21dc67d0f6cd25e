"""Generation alone, exactly: the table of capacity on outage, with its frequencies."""

import numpy as np

from rbscopf.arrays import Array
from rbscopf.reliability.components import DERATED, DOWN, Components
from rbscopf.reliability.loads import Loads

LOST_MW = 1e-6  # a smaller shortfall is none, so that capacity equal to load serves it


class Generation:
    """It counts the units' own outages, and takes a unit whose capacity varies never to fail.

    Outages are rounded down to `step` MW where more than `most` points would be needed, so it
    never finds a loss that the whole system does not have.
    """

    def __init__(self, parts: Components, loads: Loads, most: int) -> None:
        self.loads, own = loads, parts.units * (parts.element == "generator")[:, None]
        steady = np.ptp(loads.capacity, axis=0) == 0
        size = own @ (loads.capacity[0] * steady)
        self.varying = own @ ~steady > 0
        lost = np.array([0 * size, size, np.minimum(size, parts.derated_mw)])
        self.step = float(np.gcd.reduce(np.round(lost * 1e6).astype(np.int64).ravel(), initial=0)) / 1e6 or 1.0
        self.exact = size.sum() / self.step <= most
        self.step = self.step if self.exact else size.sum() / most
        self._points = np.floor(lost / self.step + 1e-6).astype(int)
        self.lost = self._points * self.step  # MW by [state, component]
        self.reserve = loads.capacity.sum(axis=1) - loads.mw.sum(axis=1)
        self._convolve(parts)

    def _convolve(self, parts: Components) -> None:
        """`flux` is each outage's probability times its rate of repair less its rate of failure."""
        probability, flux, chance = np.ones(1), np.zeros(1), parts.probability
        net = np.array([-parts.failure[0] - parts.derating, parts.repair[0], parts.recovery])
        for c in np.flatnonzero(self._points[DOWN]):
            size = len(probability)
            after = np.zeros((2, size + self._points[DOWN, c]))
            for state in np.flatnonzero(chance[: DERATED + 1, c]):
                span = slice(self._points[state, c], self._points[state, c] + size)
                after[0, span] += chance[state, c] * probability
                after[1, span] += chance[state, c] * (flux + net[state, c] * probability)
            probability, flux = after
        outage = np.arange(len(probability)) * self.step
        first = np.searchsorted(outage, self.reserve + LOST_MW, "right")
        self.lolp, mean, self._flux = (
            np.append(values[::-1].cumsum()[::-1], 0)[first] for values in (probability, probability * outage, flux)
        )
        self.edns = mean - self.reserve * self.lolp  # these three are by period

    def shortfall(self, states: Array, periods: Array) -> Array:
        """MW, or zero."""
        short = self.outage(states) - self.reserve[periods]
        return np.where(short > LOST_MW, short, 0)

    def outage(self, states: Array) -> Array:
        return sum(np.einsum("sc,c->s", states == state, self.lost[state]) for state in (DOWN, DERATED))  # type: ignore[return-value]

    def expected(self) -> Array:
        """LOLP, EDNS, and events per hour. An event ends by a repair, or by a fall in load."""
        loads, weight, lolp = self.loads, self.loads.weight, self.lolp
        falls = lolp - np.roll(lolp, -1) if loads.in_order else lolp[:, None] - lolp
        ended = falls.clip(0) if loads.in_order else falls.clip(0) @ weight
        return np.array([weight @ lolp, weight @ self.edns, weight @ (self._flux.clip(0) + ended / loads.step_hours)])

    def loss_days(self) -> float | None:
        """The LOLE on daily peaks, if the load is a series of whole days."""
        per_day = 24 / self.loads.step_hours
        if not self.loads.in_order or per_day % 1 or len(self.loads) % per_day:
            return None
        return float(self.lolp.reshape(-1, int(per_day)).max(axis=1).sum())
