"""Q-V curves (Wang 7.2): what a condenser must give to hold one bus at each voltage."""

from dataclasses import dataclass, replace

import numpy as np

from rbscopf.arrays import Array
from rbscopf.network.ac_flow import Loading, Solution

STEP, LEAST_STEP = 0.05, 0.002  # per unit
HIGHEST, LOWEST = 1.1, 0.1
PAST_NOSE = 3  # points


@dataclass(frozen=True)
class Curve:
    """Voltages and Mvar. `at_nose` is false if the flow stopped converging before the curve turned."""

    vm: Array
    mvar: Array
    at_nose: bool

    def lowest(self) -> tuple[float, float]:
        """The margin in Mvar, and its voltage."""
        return (-self.mvar.min(), self.vm[self.mvar.argmin()]) if len(self.vm) else (np.nan, np.nan)


class _Tracer:
    def __init__(self, loading: Loading, bus: int, start: Solution) -> None:
        self._loading, self._bus, self._start = loading, bus, start
        self.points: dict[float, Solution] = {}

    def q(self, vm: float) -> float:
        """Per unit; infinite if there is no solution. It starts from the nearest point on the way there."""
        if vm not in self.points:
            origin = self._start.vm[self._bus]
            before = [known for known in self.points if min(vm, origin) <= known <= max(vm, origin)]
            near = self.points[min(before, key=lambda known: abs(known - vm))] if before else self._start
            if found := near.flow.warm(replace(self._loading, condenser=(self._bus, vm)), near):
                self.points[vm] = found
        return float(self.points[vm].regulated_q[self._bus]) if vm in self.points else np.inf

    def descend(self, vm: float) -> None:
        step, passed, least = STEP, 0, self.q(vm)
        while step >= LEAST_STEP and vm - step >= LOWEST and passed < PAST_NOSE:
            q = self.q(vm - step)
            if q == np.inf and self.points:
                step = 0 if passed else step / 2
            else:
                vm, passed, least = vm - step, passed + (q > least), min(least, q)

    def sharpen(self) -> bool:
        """Find the nose between the neighbours of the lowest point, if that has two."""
        from scipy.optimize import minimize_scalar

        voltages = sorted(self.points)
        at = int(np.argmin([self.q(vm) for vm in voltages])) if voltages else 0
        if not 0 < at < len(voltages) - 1:
            return False
        ceiling = max(self.q(voltages[at - 1]), self.q(voltages[at + 1]))
        bounds = voltages[at - 1], voltages[at + 1]
        minimize_scalar(lambda vm: min(self.q(float(vm)), ceiling), bounds=bounds, options={"xatol": 2e-4})
        return True


def trace(loading: Loading, bus: int, intact: Solution, state: Solution | None) -> Curve:
    """`state` is the loading's own solution, if it has one. The bus's own units keep their output there."""
    start = state or intact
    if not (loading.alive[bus] and start.equations.alive[bus]):
        return Curve(np.zeros(0), np.zeros(0), False)
    tracer, origin = _Tracer(loading, bus, start), float(start.vm[bus])
    own = start.regulated_q[bus] if np.any(loading.running & (start.flow.ac.grid.unit_bus == bus)) else 0
    tracer.descend(origin)
    for vm in np.arange(origin + STEP, HIGHEST + STEP, STEP).tolist():
        tracer.q(vm)
    at_nose, voltages = tracer.sharpen(), np.array(sorted(tracer.points))
    return Curve(voltages, (np.array([tracer.q(vm) for vm in voltages.tolist()]) - own) * start.flow.ac.base, at_nose)
