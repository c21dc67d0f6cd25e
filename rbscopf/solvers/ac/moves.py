"""How far each lever may move in one round, so that linearised states stay near the truth."""

import numpy as np

from rbscopf.arrays import Array
from rbscopf.solvers.ac.intact import Intact
from rbscopf.solvers.ac.interior import Point
from rbscopf.solvers.ac.program import Program

FIRST, LEAST = 0.5, 1e-7  # shares of a lever's range
WIDEST = 10.0  # per unit; a wider range counts as this
NOTICED = 0.05  # of the round's longest step
PATIENCE = 15  # rounds, after which the limits only close in


class MoveLimits:
    """A limit is halved when its lever turns back without slowing down, and doubled when the lever runs into it.

    All close in after a step that was too long.
    """

    def __init__(self, intact: Intact) -> None:
        levers, problem, program = intact.levers, intact.problem, intact.program
        low, high = program.low[intact.columns], program.high[intact.columns]
        count = len(problem.low)
        low[:count], high[:count] = problem.low / intact.ac.base, problem.high / intact.ac.base
        span = (high - low).clip(0, WIDEST)
        span[levers.voltages] = (intact.voltages[1] - intact.voltages[0])[levers.regulating].clip(0.02, 0.2)
        self.free = np.flatnonzero(span > 0)
        self._columns, self._span = intact.columns[self.free], span[self.free]
        self._share, self._step = np.full(len(self.free), FIRST), np.zeros(len(self.free))
        self.longest, self.rounds, self._corrective_share = FIRST, 0, 1.0
        self._is_control, self._base = self.free < count, intact.ac.base

    def apply(self, program: Program, corrective: Array) -> None:
        """The limits are rows, so that the levers' own bounds keep their multipliers.

        The columns of `corrective` moves differ from round to round, so they all have one share of their ranges.
        """
        self._limited = np.append(self._columns, corrective)
        self._ranges = np.append(self._span, (program.high - program.low)[corrective])
        self._centre = program.start[self._limited]
        self._reach = np.append(self._share, np.full(len(corrective), self._corrective_share)) * self._ranges
        self._rows = program.rows(self._centre - self._reach, self._centre + self._reach)
        program.add(self._rows, self._limited)

    def update(self, point: Point, too_long: bool) -> float:
        """Returns the $/h that doubling every limit would have gained, to first order."""
        steps = (point.x[self._limited] - self._centre) / self._ranges
        self.longest, self.rounds = float(np.abs(steps).max(initial=0)), self.rounds + 1
        step = steps[: len(self.free)]
        size = np.abs(step)
        turned = (step * self._step < 0) & (size > 0.5 * np.abs(self._step)) & (size > NOTICED * self.longest)
        pressing = (size > 0.9 * self._share) & (step * self._step >= 0)
        self._share, self._step = np.where(turned, size / 2, np.where(pressing, 2 * self._share, self._share)), step
        most = 1.0
        if self.rounds > PATIENCE:
            most = self.longest / 3
        elif too_long and self.rounds > 2:
            most = self.longest / 2
        self._share = self._share.clip(None, most).clip(LEAST)
        self._corrective_share = max(LEAST, min(2 * self._corrective_share, most))
        return float(np.abs(point.duals[self._rows]) @ self._reach)

    def held_back(self, point: Point) -> float:
        """The largest $/MWh that a limit withholds from a control of the market."""
        return float(np.abs(point.duals[self._rows[: len(self.free)]])[self._is_control].max(initial=0)) / self._base

    def shrink(self) -> None:
        self._share = (self._share / 4).clip(LEAST)
