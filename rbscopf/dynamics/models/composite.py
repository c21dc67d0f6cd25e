"""The composite load: three motors, air conditioners that stall, and electronic and static load (Mitra 3.1 to 3.12)."""

from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.load_data import LOAD_DEFAULTS, MOTORS
from rbscopf.dynamics.models.base import LOAD, Model, Record
from rbscopf.dynamics.models.blocks import block, clip, integrator, lag
from rbscopf.dynamics.models.loads import magnitude

LEAST_VOLTAGE = 0.45  # per unit; below it whatever is no motor turns into an impedance
SENSING = 0.02  # seconds in which contactors and electronic loads notice the voltage
# A switch takes this long, and its threshold is this wide, so that a run changes smoothly with its parameters.
SWITCHING, BAND = 1 / 120, 0.002
MOTOR_C = 2


@block
def timer(x: float, beyond: float, delay: float) -> tuple[float, float]:
    """Counts the seconds for which a voltage is `beyond` its threshold. Once it passes the `delay` it stays past it."""
    if x >= delay:
        return x, 1.0 if x < delay + 2 * SWITCHING else 0.0
    if beyond < -BAND:
        return 0.0, 0.0
    return x, clip(0.5 + 0.5 * beyond / BAND, 0.0, 1.0)


@block
def switched(x: float, delay: float) -> float:
    """From 0 to 1, as a timer passes its delay."""
    return clip(0.5 + (x - delay) / min(SWITCHING, 2 * delay), 0.0, 1.0)


@block
def connected(value: float, off: float, on: float) -> float:
    return clip((value - off) / (on - off), 0.0, 1.0)


@block
def running_curve(p: Any, vm: Any) -> tuple[Any, Any]:
    """P and Q of a running air conditioner, per unit of its power at rated voltage."""
    above, below, rated = np.maximum(vm - p.v_break, 0.0), np.maximum(p.v_break - vm, 0.0), 1 - p.v_break
    active = 1 + p.kp1 * (above**p.np1 - rated**p.np1) + p.kp2 * below**p.np2
    reactive = np.sqrt(1 - p.pf**2) / p.pf + p.kq1 * (above**p.nq1 - rated**p.nq1) + p.kq2 * below**p.nq2
    return active, reactive


@block
def air_conditioners(p: Record, x: Record, s: Record, vm: float) -> complex:
    """Their admittance. Of the stalled ones some restart, and the thermal relays trip the others as they heat."""
    stalled, restarted = switched(x.low, p.t_stall), p.restart_share * switched(x.recovered, p.t_restart)
    s.stalled = stalled * (1 - restarted) * connected(x.heat, p.heat_last, p.heat_first)
    running, own = 1 - stalled * (1 - restarted), s.stalled / complex(p.r_stall, p.x_stall)
    if running > 0:
        active, reactive = running_curve(p, vm)
        own += running * complex(active, -reactive) / vm**2
    own = complex(own.real * (1 + p.kpf * s.speed), own.imag * (1 + p.kqf * s.speed / np.sqrt(1 - p.pf**2)))
    return own * p.size_d * connected(x.sensed, p.v_contactor_off, p.v_contactor_on)


def motor_constants(p: Record) -> tuple[Array, Array, Array]:
    """By [load, motor]: the transient impedance, what the rotor's flux adds to its reactance, and T0' in radians."""
    rs, xs, rr, xr, xm = (_by_motor(p, name) for name in ("rs", "xs", "rr", "xr", "xm"))
    return rs + 1j * (xs + xr * xm / (xr + xm)), xm**2 / (xr + xm), (xr + xm) / rr


def _by_motor(p: Record, name: str) -> Array:
    return np.column_stack([p[f"{name}_{motor}"] for motor in MOTORS])


def steady_slip(transient: Array, gap: Array, conductance: Array) -> tuple[Array, Array]:
    """Slip times T0' at which a motor has this conductance, and whether it can. If not, it is near its pull-out."""
    rs, open_circuit = transient.real, np.abs(transient + 1j * gap) ** 2
    a, b, c = (
        conductance * np.abs(transient) ** 2 - rs,
        (2 * conductance * rs - 1) * gap,
        conductance * open_circuit - rs,
    )
    root = b**2 - 4 * a * c
    return np.where(root > 0, 2 * c / (np.sqrt(root.clip(0)) - b), np.sqrt(np.abs(c / a))), root > 0


class CompositeLoad(Model):
    """Each part's impedances are on its own base. The static part takes whatever MW and Mvar the others leave."""

    signals = LOAD
    states = "emf[3]:c slip[3] sensed low recovered heat low_c"
    constants = "w0 transient[3]:c gap[3] t_open[3] rating[3] h[3] t0[3] t1[3] t2[3] size_d electronic v0 static:c"
    positive = "loading pf t_trip t_stall t_restart t_thermal x_stall np1 nq1 np2 nq2 " + " ".join(
        f"{name}_{motor}" for motor in MOTORS for name in ("xs", "rr", "xm", "h")
    )

    @classmethod
    def parameters(cls) -> list[str]:
        return list(LOAD_DEFAULTS)

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        v, vm, power = s.v[:, None], np.abs(s.v), s.v * s.current.conj()
        p.transient, p.gap, radians = motor_constants(p)
        turn = steady_slip(p.transient, p.gap, (p.loading / vm**2)[:, None])[0]
        admittance = 1 / (p.transient + 1j * p.gap / (1 + 1j * turn))
        x.emf, x.slip, x.sensed = v * (1 - p.transient * admittance), turn / radians, vm
        p.t_open, p.h = radians / p.w0[:, None], _by_motor(p, "h")
        p.rating = _by_motor(p, "share") * (power.real / vm**2)[:, None] / admittance.real
        curve = np.array([_by_motor(p, name) for name in ("t0", "t1", "t2")])
        at_start = curve[0] + curve[1] * (1 - x.slip) + curve[2] * (1 - x.slip) ** 2
        p.t0, p.t1, p.t2 = curve * (x.emf * (v * admittance).conj()).real / at_start
        active, reactive = running_curve(p, vm)
        on_d, on_electronic = (
            ((vm - p[f"v_{name}_off"]) / (p[f"v_{name}_on"] - p[f"v_{name}_off"])).clip(0, 1)
            for name in ("contactor", "electronic")
        )
        p.size_d, p.electronic, p.v0 = p.share_d * power.real / active, p.share_electronic * power.real, vm
        motors = (p.rating * admittance).sum(axis=1)
        others = p.size_d * on_d * (active - 1j * reactive) + p.electronic * on_electronic
        p.static = (power.conj() - others) / vm**2 - motors
        s.admittance = s.current / s.v - motors + (p.rating / p.transient).sum(axis=1)

    @staticmethod
    def source(p: Record, x: Record, dx: Record, s: Record) -> None:
        vm = max(magnitude(s.v), LEAST_VOLTAGE)
        fall = p.v0 / vm
        own = complex(
            p.static.real * (1 + p.pi * (fall - 1) + p.pp * (fall**2 - 1)),
            p.static.imag * (1 + p.qi * (fall - 1) + p.qp * (fall**2 - 1)),
        )
        own += p.electronic * connected(x.sensed, p.v_electronic_off, p.v_electronic_on) / vm**2
        s.current = (own + air_conditioners(p, x, s, vm)) * s.v
        s.tripped = switched(x.low_c, p.t_trip) if p.rating[MOTOR_C] > 0 else 0.0
        for k in range(3):
            on = 1 - s.tripped if k == MOTOR_C else 1.0
            s.current += on * p.rating[k] * (s.v - x.emf[k]) / p.transient[k]
        if p.size_d <= 0:
            s.stalled = 0.0

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        vm, s.slip = magnitude(s.v), 0.0
        for k in range(3):
            current, speed = (s.v - x.emf[k]) / p.transient[k], 1 - x.slip[k]
            dx.emf[k] = (1j * p.gap[k] * current - x.emf[k]) / p.t_open[k] - 1j * p.w0 * x.slip[k] * x.emf[k]
            excess = p.t0[k] + p.t1[k] * speed + p.t2[k] * speed**2 - (x.emf[k] * current.conjugate()).real
            x.slip[k], dx.slip[k] = integrator(x.slip[k], excess / (2 * p.h[k]), -1.0, 1.0)
            if p.rating[k] > 0 and (k != MOTOR_C or s.tripped == 0):
                s.slip = max(s.slip, x.slip[k])
        dx.sensed = lag(x.sensed, vm, SENSING)[1]
        x.low, dx.low = timer(x.low, p.v_stall - vm, p.t_stall)
        x.low_c, dx.low_c = timer(x.low_c, p.v_trip - vm, p.t_trip)
        stalled = switched(x.low, p.t_stall)
        x.recovered, dx.recovered = timer(x.recovered, vm - p.v_restart if stalled == 1 else -1.0, p.t_restart)
        losses = stalled * vm**2 * p.r_stall / (p.r_stall**2 + p.x_stall**2)
        dx.heat = max(losses - x.heat, 0.0) / p.t_thermal  # a relay that has tripped stays open
