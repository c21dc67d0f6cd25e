"""The controls that a remedy may use, and what each costs (PSERC Table 6.1)."""

from dataclasses import dataclass, replace

import numpy as np

from rbscopf.arrays import Array
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.network.ac_grid import AcGrid

# What a change of one per unit, radian or ratio weighs, beside a unit's move of one per unit. The cheap ones go first.
EFFORT = {"shunt": 0.05, "mvar": 0.05, "vm": 0.5, "tap": 0.5, "shift": 0.3, "dcline": 0.2, "mw": 1.0}


@dataclass(frozen=True)
class Dials:
    """Controls of one kind, by position: of a bus, a unit, a branch or an HVDC line. A `step` of 0 is no step.

    They are in per unit, in radians or a tap's ratio, and `unit` turns them into what the case's tables hold.
    """

    kind: str
    at: Array
    before: Array
    low: Array
    high: Array
    step: Array
    unit: float

    def __getitem__(self, which: Array) -> "Dials":
        return replace(self, **{name: getattr(self, name)[which] for name in ("at", "before", "low", "high", "step")})

    def rounded(self, values: Array, outward: bool) -> Array:
        """To the nearest step, or else to the next one away from where each was. One that has not moved stays."""
        step = np.where(self.step > 0, self.step, 1)
        steps, moved = (values - self.low) / step, np.sign(values - self.before)
        steps = moved * np.ceil(moved * steps - 1e-3) if outward else steps.round()
        stepped = self.low + step * steps.clip(0, np.floor((self.high - self.low) / step + 1e-6))
        return np.where(np.abs(values - self.before) < 1e-3 * step, self.before, stepped)


def dials(kind: str, before: Array, low: Array, high: Array, unit: float, step: Array | float = 0.0) -> Dials:
    """Those that have a range, from values in the case's units."""
    at = np.flatnonzero(low < high)
    parts = (np.broadcast_to(own, len(before))[at] / unit for own in (before, low, high, step))
    return Dials(kind, at, *parts, unit=unit)  # type: ignore[misc]


def equipment(dispatch: Dispatch, ac: AcGrid) -> dict[str, Dials]:
    """The controls of the network itself, at their settings in this dispatch."""
    problem, grid = dispatch.problem, dispatch.problem.grid
    buses, branches = problem.case.buses.iloc[grid.bus_rows], problem.case.branches.iloc[grid.branch_rows]
    shunts = [buses[name].to_numpy() for name in ("bs_min_mvar", "bs_max_mvar", "bs_step_mvar")]
    taps, shifts = (
        [branches[f"{name}_{own}"].to_numpy() for own in ("min", "max", "step")] for name in ("tap", "shift")
    )
    span, kinds = problem.controls.span, problem.controls.kinds
    degrees = branches["shift"].to_numpy(copy=True)
    degrees[kinds["shift"].at] = dispatch.values[span["shift"]]
    found = [
        dials("shunt", ac.shunt.imag * ac.base, shunts[0], shunts[1], ac.base, shunts[2]),
        dials("tap", branches["tap"].replace(0, 1).to_numpy(), taps[0], taps[1], 1.0, taps[2]),
        dials("shift", degrees, shifts[0], shifts[1], np.degrees(1), shifts[2]),
        dials("dcline", dispatch.values[span["dcline"]], kinds["dcline"].low, kinds["dcline"].high, ac.base),
    ]
    return {own.kind: own for own in found}
