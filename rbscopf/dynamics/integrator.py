"""The compiled core: the network's voltages, the devices' rates, and fixed steps of the classical Runge-Kutta rule.

It knows no model. It calls each one's equations by their address, so only those in use are ever compiled.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rbscopf.arrays import Array
from rbscopf.network.compiled import Sparse, add_scaled, compiled, inner

STABLE, UNSTABLE, FAILED = range(3)
TOLERANCE = 1e-9  # per unit of current
DEPTH, PLAIN_AFTER, ROUND, MOST_PASSES = 16, 32, 5000, 15000  # passes of the iteration on the loads' currents
NEW_ENOUGH = 1e-8  # of a direction's square; one that is nearly a mix of the earlier ones is left out
LARGEST_JUMP = 1.0  # radians in a step; rotors cannot do that, so the arithmetic did


class Devices(NamedTuple):
    """A call is a row: an equation's address, and where its device lies in the parameters, states and signals.

    `units` and `loads` are records that lie in `signals`. Each has its port of the network.
    """

    parameters: Array
    signals: Array
    units: Array
    loads: Array
    unit_port: Array
    load_port: Array
    unit_sources: Array
    load_sources: Array
    rates: Array


class Network(NamedTuple):
    """Between two events. The ports' voltages are `impedance`.T @ currents, or else come from the triangular factors.

    Those of the factors are then corrected by `correction`.T times the voltages at the `changed` rows. A unit or load
    has the number of its island, which is -1 for a tripped unit. With `played_times`, one recorded voltage is imposed.
    """

    impedance: Array
    lower: Sparse
    upper: Sparse
    pivots: Array
    inlet: Array
    outlet: Array
    changed: Array
    correction: Array
    unit_island: Array
    load_island: Array
    played_times: Array
    played: Array


@intrinsic
def _call(context: Any, address: Any, p: Any, x: Any, dx: Any, s: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [pointer] * 4).as_pointer())
        builder.call(function, [builder.inttoptr(argument, pointer) for argument in arguments[1:]])
        return context.get_dummy_value()

    return types.void(*[types.intp] * 5), generate


@inner
def _call_all(calls: Array, parameters: Array, x: Array, dx: Array, signals: Array) -> None:
    p_at, x_at = np.intp(parameters.ctypes.data), np.intp(x.ctypes.data)
    dx_at, s_at = np.intp(dx.ctypes.data), np.intp(signals.ctypes.data)
    for i in range(len(calls)):
        state = 8 * calls[i, 2]
        _call(calls[i, 0], p_at + 8 * calls[i, 1], x_at + state, dx_at + state, s_at + 8 * calls[i, 3])


@inner
def _subtract(matrix: Sparse, row: int, rows: Array) -> complex:
    starts, columns, values = matrix
    total = rows[row]
    for k in range(starts[row], starts[row + 1]):
        total -= values[k] * rows[columns[k]]
    return total


@inner
def _solve(network: Network, currents: Array, v: Array, rows: Array) -> None:
    impedance, correction = network.impedance, network.correction
    if len(impedance):
        for i in range(len(v)):
            v[i] = 0
        for j in range(len(v)):
            for i in range(len(v)):
                v[i] += impedance[j, i] * currents[j]
        return
    for row in range(len(rows)):
        rows[row] = 0
    for j in range(len(v)):
        rows[network.inlet[j]] = currents[j]
    for row in range(len(rows)):
        rows[row] = _subtract(network.lower, row, rows)
    for row in range(len(rows) - 1, -1, -1):
        rows[row] = _subtract(network.upper, row, rows) * network.pivots[row]
    for i in range(len(v)):
        v[i] = rows[network.outlet[i]]
    for k in range(len(correction)):
        for i in range(len(v)):
            v[i] -= correction[k, i] * rows[network.changed[k]]


@inner
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i].real * b[i].real + a[i].imag * b[i].imag
    return total


@inner
def _copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inner
def _accelerate(extra: Array, error: Array, errors: Array, moves: Array, count: int) -> None:
    """Anderson's step. Row `count` of `errors` and `moves` holds minus the last pass's, and becomes a new direction."""
    if count >= 0:
        add_scaled(errors[count], 1.0, error)
        add_scaled(moves[count], 1.0, extra)
        whole = _dot(errors[count], errors[count])
        for k in range(count):
            share = _dot(errors[k], errors[count])
            add_scaled(errors[count], -share, errors[k])
            add_scaled(moves[count], -share, moves[k])
        new = _dot(errors[count], errors[count])
        scale = 1 / np.sqrt(new) if new > NEW_ENOUGH * whole else 0.0
        for i in range(len(extra)):
            errors[count, i] *= scale
            moves[count, i] *= scale
    for i in range(len(extra)):
        errors[count + 1, i], moves[count + 1, i] = -error[i], -extra[i]
    for k in range(count + 1):
        add_scaled(extra, -_dot(errors[k], error), moves[k])


@inner
def _settle(devices: Devices, network: Network, x: Array, dx: Array, work: tuple[Array, ...]) -> bool:
    """Find the voltages at which the loads draw what the network gives them. `extra` is beyond their admittances."""
    sources, currents, v, rows, extra, error, best, errors, moves = work
    loads, port, least = devices.loads, devices.load_port, np.inf
    for passes in range(MOST_PASSES):
        for j in range(len(v)):
            currents[j] = sources[j]
        for i in range(len(loads)):
            currents[port[i]] -= extra[i]
        if not len(network.played):
            _solve(network, currents, v, rows)
        for i in range(len(loads)):
            loads[i].v = v[port[i]]
        _call_all(devices.load_sources, devices.parameters, x, dx, devices.signals)
        for i in range(len(loads)):
            error[i] = loads[i].current - loads[i].admittance * loads[i].v - extra[i]
        size = _dot(error, error)
        if len(network.played) or size <= TOLERANCE**2 * (1 + _dot(extra, extra)):
            return True
        if size < least:
            least = size
            _copy(best, extra)
        if passes < PLAIN_AFTER:
            add_scaled(extra, 1.0, error)
            _accelerate(extra, error, errors, moves, passes % min(DEPTH, 2 * len(loads) + 2) - 1)
        elif passes % ROUND == PLAIN_AFTER:
            _copy(extra, best)
        else:  # where a voltage collapses, the fast steps cling to the solution that has just vanished
            add_scaled(extra, 0.3 ** (1 + passes // ROUND), error)
    return False


@inner
def _share_speeds(devices: Devices, network: Network) -> None:
    """Loads see the speed of their island's centre of inertia."""
    last, speed = -1, 0.0
    for i in range(len(devices.loads)):
        if network.load_island[i] != last:
            last, momentum, inertia = network.load_island[i], 0.0, 1e-12
            for u in range(len(devices.units)):
                if network.unit_island[u] == last:
                    momentum += devices.units[u].inertia * devices.units[u].speed
                    inertia += devices.units[u].inertia
            speed = momentum / inertia
        devices.loads[i].speed = speed


@inner
def _evaluate(devices: Devices, network: Network, t: float, x: Array, dx: Array, work: tuple[Array, ...]) -> bool:
    """Fill in the signals and `dx`. False if the network's equations have no solution."""
    sources, v, units, port, island = work[0], work[2], devices.units, devices.unit_port, network.unit_island
    _call_all(devices.unit_sources, devices.parameters, x, dx, devices.signals)
    for j in range(len(sources)):
        sources[j] = 0
    for u in range(len(units)):
        s = units[u]
        s.rotor = complex(np.sin(s.angle), -np.cos(s.angle))
        if island[u] >= 0:
            sources[port[u]] += s.emf * s.rotor * s.admittance * s.scale
    if len(network.played):
        times, played = network.played_times, network.played
        k = min(max(int(np.searchsorted(times, t)), 1), len(times) - 1)
        v[0] = played[k - 1] + (played[k] - played[k - 1]) * ((t - times[k - 1]) / (times[k] - times[k - 1]))
    if not len(devices.loads):
        _solve(network, sources, v, work[3])
    else:
        _share_speeds(devices, network)
        if not _settle(devices, network, x, dx, work):
            return False
    for u in range(len(units)):
        s = units[u]
        at_bus = v[port[u]] * s.rotor.conjugate() if island[u] >= 0 else s.emf
        s.current = (s.emf - at_bus) * s.admittance
        s.v = at_bus + s.step_up * s.current
        s.vt, s.pe = np.sqrt(s.v.real**2 + s.v.imag**2), (s.v * s.current.conjugate()).real
        s.torque = (s.emf * s.current.conjugate()).real
        s.ifd += s.ifd_slope * s.current.real
    _call_all(devices.rates, devices.parameters, x, dx, devices.signals)
    return True


@inner
def _widest(units: Array, island: Array, lowest: Array) -> float:
    """The widest angle between two rotors of one island."""
    for k in range(len(lowest)):
        lowest[k] = np.inf
    for u in range(len(units)):
        if island[u] >= 0:
            lowest[island[u]] = min(lowest[island[u]], units[u].angle)
    widest = 0.0
    for u in range(len(units)):
        if island[u] >= 0:
            widest = max(widest, units[u].angle - lowest[island[u]])
    return widest


@compiled
def advance(
    devices: Devices,
    network: Network,
    x: Array,
    dx: Array,
    work: tuple[Array, ...],
    times: Array,
    limit: float,
    kept: Array,
    history: tuple[Array, Array],
) -> tuple[int, int, float]:
    """Carry `x` through these times, and stop once two rotors are `limit` radians apart.

    Returns the status, the position of the last time reached, and the widest angle. Where `kept` names a row for a
    time, the signals and the ports' voltages are put in that row of the history.
    """
    trial, rate, lowest = np.empty(len(x)), np.zeros(len(x)), np.empty(len(devices.units))
    peak, before = 0.0, np.inf
    for n in range(len(times)):
        if not _evaluate(devices, network, times[n], x, dx, work):
            return FAILED, n, peak
        widest, total = _widest(devices.units, network.unit_island, lowest), 0.0
        for i in range(len(x)):
            total += x[i] + dx[i]
        if not np.isfinite(total) or widest > before + LARGEST_JUMP:
            return FAILED, n, peak
        if kept[n] >= 0:
            for i in range(len(devices.signals)):
                history[0][kept[n], i] = devices.signals[i]
            for j in range(len(work[2])):
                history[1][kept[n], j] = work[2][j]
        peak, before = max(peak, widest), widest
        if widest >= limit:
            return UNSTABLE, n, peak
        if n == len(times) - 1:
            break
        h = times[n + 1] - times[n]
        for i in range(len(x)):
            rate[i] = dx[i]
        for reach, weight in ((0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            for i in range(len(x)):
                trial[i] = x[i] + reach * h * rate[i]
            if not _evaluate(devices, network, times[n] + reach * h, trial, rate, work):
                return FAILED, n, peak
            for i in range(len(x)):
                dx[i] += weight * rate[i]
        for i in range(len(x)):
            x[i] += h / 6 * dx[i]
    return STABLE, len(times) - 1, peak
