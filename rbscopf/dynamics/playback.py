"""What a composite load draws when a recorded voltage is played into it."""

import numpy as np

from rbscopf.arrays import Array
from rbscopf.dynamics.fleet import Group
from rbscopf.dynamics.models.base import LOAD, UNIT, Record, records
from rbscopf.dynamics.models.composite import CompositeLoad
from rbscopf.dynamics.network import BLANK
from rbscopf.dynamics.system import System, split_signals

STEPS_PER_CYCLE = 4


class Playback:
    """The voltage runs straight between its samples, and keeps its phase."""

    def __init__(self, times: Array, vm: Array, frequency: float) -> None:
        times = times + 1e-9 * np.arange(len(times))  # a simulator's output has two rows at an event
        parts = np.ceil(np.diff(times) * STEPS_PER_CYCLE * frequency - 1e-3).clip(1).astype(int)
        sample = np.append(0, np.cumsum(parts))
        self._times, self._kept = np.interp(np.arange(sample[-1] + 1), sample, times), np.full(sample[-1] + 1, -1)
        self._kept[sample] = np.arange(len(times))
        self._vm = vm
        self.network = BLANK._replace(played_times=times, played=vm.astype(complex), load_island=np.zeros(1, int))

    def system(self, p: Record, power: complex) -> System:
        """One load, which draws this power at the first voltage."""
        s = records(LOAD, 1)
        s.v, s.current = self._vm[0], np.conj(power / self._vm[0])
        system = System([Group(CompositeLoad, np.zeros(1, int), p)], records(UNIT, 0), s)
        system.connect(np.zeros(0, int), np.zeros(1, int), 1, 1)
        return system

    def signals(self, system: System) -> Array:
        """At each sample. They are NaN from where the arithmetic fails."""
        history = np.full((len(self._vm), LOAD.itemsize // 8), np.nan), np.zeros((len(self._vm), 1), complex)
        system.at_rest().advance(self.network, self._times, np.inf, self._kept, history)
        return split_signals(history[0], 0)[1][:, 0]

    def power(self, p: Record, power: complex) -> Array:
        s = self.signals(self.system(p, power))
        return s["v"] * s["current"].conj()
