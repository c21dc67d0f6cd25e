"""What it takes to start and stop each unit, by row of the case's generators. None of it needs a solver."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array, groups
from rbscopf.case.case import Case, shared_table
from rbscopf.case.columns import positions

SLACK_HOURS = 1e-9  # so that three intervals of 1/3 h make an hour


@dataclass(frozen=True)
class Status:
    """`hours` is how long each unit has been on (positive) or off (negative). `mw` is NaN where it is not known."""

    hours: Array
    mw: Array

    @classmethod
    def of(cls, case: Case) -> "Status":
        """Before the case's first interval."""
        units = shared_table(case, "generators")
        given = units["initial_hours"].to_numpy()
        usual = np.where(units["committed"] & units["in_service"], np.inf, -np.inf)
        hours = np.where(np.isnan(given) | (given == 0), usual, given)
        return cls(hours, np.where(hours > 0, units["initial_mw"], np.nan))

    @property
    def on(self) -> Array:
        return self.hours > 0

    @property
    def outputs(self) -> tuple[Array, Array]:
        """The rows of the units that are on, and their MW, as `Units` carries them."""
        rows = np.flatnonzero(self.on)
        return rows, self.mw[rows]

    def after(self, on: Array, hours: float, mw: Array | None = None) -> "Status":
        """One interval later."""
        step = np.where(on, hours, -hours)
        return Status(np.where(on == self.on, self.hours + step, step), self.mw if mw is None else mw)


class Timing:
    """Costs are in $, and times in hours."""

    def __init__(self, case: Case, hours: float) -> None:
        units, steps = shared_table(case, "generators"), case.startup_costs.sort_values("hours_off")
        self.ids, self.hours = units["generator"].to_numpy(), hours
        self.min_up, self.min_down = units["min_up_hours"].to_numpy(), units["min_down_hours"].to_numpy()
        self.stop_cost, self.cold_cost = units["shutdown_cost"].to_numpy(), units["startup_cost"].to_numpy(copy=True)
        self._steps: dict[int, tuple[Array, Array]] = {}
        for row, own in groups(positions(self.ids, steps["generator"])):
            self._steps[row] = steps["hours_off"].to_numpy()[own], steps["cost"].to_numpy()[own]
            self.cold_cost[row] = self._steps[row][1][-1]

    def intervals(self, hours: float, most: int) -> int:
        """How many intervals it takes to fill these hours."""
        return int(np.clip(np.ceil((hours - SLACK_HOURS) / self.hours), 0, most))

    def start_cost(self, row: int, hours_off: Array) -> Array:
        if row not in self._steps:
            return np.full(len(hours_off), self.cold_cost[row])
        edges, costs = self._steps[row]
        return costs[(np.searchsorted(edges, hours_off + SLACK_HOURS, "right") - 1).clip(0)]

    def costs(self, on: Array, status: Status) -> Array:
        """What a schedule's starts and stops cost, by [interval, row]."""
        paid = np.zeros(on.shape)
        for t, now in enumerate(on):
            paid[t] = self.stop_cost * (status.on & ~now)
            for row in np.flatnonzero(now & ~status.on).tolist():
                paid[t, row] = self.start_cost(row, -status.hours[[row]])[0]
            status = status.after(now, self.hours)
        return paid

    def too_soon(self, on: Array, available: Array, status: Status) -> Array:
        """By [interval, row]: where a schedule breaks a minimum time. An outage may stop a unit at any time."""
        broken = np.zeros(on.shape, bool)
        for t, now in enumerate(on):
            early_stop = status.on & ~now & available[t] & (status.hours + SLACK_HOURS < self.min_up)
            broken[t] = early_stop | (~status.on & now & (SLACK_HOURS - status.hours < self.min_down))
            status = status.after(now, self.hours)
        return broken

    def mended(self, on: Array, status: Status) -> Array:
        """The schedule with each time up made long enough, and each time down that is too short filled in."""
        on = on.copy()
        for t in range(len(on)):
            on[t] |= status.on & (status.hours + SLACK_HOURS < self.min_up)
            for row in np.flatnonzero(on[t] & ~status.on & (SLACK_HOURS - status.hours < self.min_down)).tolist():
                on[max(0, t - self.intervals(-status.hours[row], t)) : t, row] = True
            status = status.after(on[t], self.hours)
        return on
