"""Devices laid out for the integrator, at their steady state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rbscopf.arrays import Array
from rbscopf.dynamics.fleet import Group
from rbscopf.dynamics.integrator import DEPTH, STABLE, Devices, Network, advance
from rbscopf.dynamics.models.base import LOAD, UNIT, Model, Record, address, layouts, records

STEADY = 1e-5  # per unit, or per unit a second
_NOT_KEPT, _NO_HISTORY = np.full(1, -1), (np.zeros((0, 0)), np.zeros((0, 0), complex))


class Motion(NamedTuple):
    """What one run changes: the devices with their signals, the states and their rates, and room to work in."""

    devices: Devices
    x: Array
    dx: Array
    work: tuple[Array, ...]

    def advance(
        self,
        network: Network,
        times: Array,
        limit: float = np.inf,
        kept: Array | None = None,
        history: tuple[Array, Array] = _NO_HISTORY,
    ) -> tuple[int, int, float]:
        kept = _NOT_KEPT.repeat(len(times)) if kept is None else kept
        return advance(self.devices, network, self.x, self.dx, self.work, times, limit, kept, history)


def flat(fields: Record) -> Array:
    return np.ascontiguousarray(fields.view(np.ndarray)).view(float)


def split_signals(signals: Array, n_units: int) -> tuple[Array, Array]:
    """The units' records and the loads', in the last axis."""
    edge = n_units * UNIT.itemsize // 8
    return signals[..., :edge].view(UNIT), signals[..., edge:].view(LOAD)


class System:
    """Each group's `at` gives its devices' places among the `units` or the `loads`, whose signals it completes."""

    def __init__(self, groups: Sequence[Group], units: Record, loads: Record) -> None:
        self.groups, self.units, self.loads = groups, units, loads
        parameters: list[Array] = []
        states: list[Array] = []
        self._places = []
        for group in groups:
            signals = units if group.model.signals is UNIT else loads
            p, x, s = group.parameters.copy(), records(layouts(group.model)[1], len(group.at)), signals[group.at]
            group.model.start(p, x, s)
            signals[group.at] = s
            each, first = np.arange(len(x)), 0 if signals is units else units.nbytes
            p_at, x_at = (
                sum(map(len, done)) + each * own.itemsize // 8 for done, own in ((parameters, p), (states, x))
            )
            self._places.append(np.column_stack([p_at, x_at, (first + group.at * signals.itemsize) // 8]))
            parameters.append(flat(p))
            states.append(flat(x))
        self._parameters, self.x = np.concatenate(parameters), np.concatenate(states)
        self._signals = np.append(flat(units), flat(loads))
        self._calls = self._listed("source", UNIT), self._listed("source", LOAD), self._listed("rates")

    def _listed(self, name: str, signals: np.dtype | None = None) -> Array:
        calls = [np.zeros((0, 4), int)]
        for group, places in zip(self.groups[::-1], self._places[::-1], strict=True):
            model = group.model
            if getattr(model, name) is not getattr(Model, name) and (signals is None or model.signals is signals):
                calls.append(np.insert(places, 0, address(model, name), axis=1))
        return np.concatenate(calls)

    def connect(self, unit_port: Array, load_port: Array, ports: int, nodes: int) -> None:
        self._ports = unit_port, load_port
        count = len(load_port)
        self._work_shapes = (ports, ports, ports, nodes, count, count, count, (DEPTH + 1, count), (DEPTH + 1, count))

    def at_rest(self) -> Motion:
        signals = self._signals.copy()
        devices = Devices(
            self._parameters, signals, *split_signals(signals, len(self.units)), *self._ports, *self._calls
        )
        work = tuple(np.zeros(shape, complex) for shape in self._work_shapes)
        return Motion(devices, self.x.copy(), np.zeros(len(self.x)), work)

    def owner(self, state: int) -> tuple[Group, int, str]:
        """The group of a state, its device's place among the units or loads, and its name."""
        group, places = next(
            pair for pair in zip(self.groups[::-1], self._places[::-1], strict=True) if pair[1][0, 1] <= state
        )
        fields = layouts(group.model)[1]
        device, offset = divmod(8 * (state - places[0, 1]), fields.itemsize)
        name = [name for name, (_, start, *_) in (fields.fields or {}).items() if start <= offset][-1]
        return group, int(group.at[device]), name

    def unsteady(self, network: Network) -> Array:
        """The states that move, or that a limit moves, with nothing amiss."""
        motion = self.at_rest()
        motion.advance(network, np.zeros(1))
        return np.flatnonzero(~(np.abs(motion.x - self.x) + np.abs(motion.dx) < STEADY))

    def fastest_mode(self, network: Network) -> tuple[float, int]:
        """The largest eigenvalue's size, per second, and the state that has most of its mode, by power iteration."""
        motion, now, nudge = self.at_rest(), np.zeros(1), 1e-5
        motion.advance(network, now)
        x, dx, growth = motion.x.copy(), motion.dx.copy(), []
        direction = np.cos(np.arange(len(x)) ** 2.0)
        for _ in range(24):
            motion.x[:] = x + nudge * direction / np.linalg.norm(direction)
            if motion.advance(network, now)[0] != STABLE or not (motion.dx != dx).any():
                return 0.0, 0
            direction = (motion.dx - dx) / nudge
            growth.append(np.linalg.norm(direction))
        return float(np.exp(np.log(growth[-12:]).mean())), int(np.abs(direction).argmax())
