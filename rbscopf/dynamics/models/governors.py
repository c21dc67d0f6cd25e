"""Governors and their turbines, which turn speed into mechanical power."""

from collections.abc import Iterator

import numpy as np

from rbscopf.arrays import Array
from rbscopf.dynamics.models.base import Model, Record
from rbscopf.dynamics.models.blocks import clip, integrator, lag, lead_lag, limited_lag

LEAST_GATE = 0.01  # a gate leaks this much; the water would stop infinitely fast behind one that shut


class TGOV1(Model):
    """A steam turbine with one reheater."""

    states, constants = "valve reheater", "pref"
    positive, ordered = "r", ("vmin vmax",)

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        p.pref = x.valve = x.reheater = s.pm

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        x.valve, dx.valve = limited_lag(x.valve, p.pref - s.speed / p.r, p.t1, p.vmin, p.vmax)
        power, dx.reheater = lead_lag(x.reheater, x.valve, p.t2, p.t3)
        s.pm = power - p.dt * s.speed


class IEEEG1(Model):
    """A steam turbine of up to four stages on one shaft."""

    states, constants = "lead valve stage[4]", "pref"
    positive, ordered = "t3", ("uc uo", "pmin pmax")

    @classmethod
    def unsupported(cls, p: Record) -> Iterator[tuple[Array, str]]:
        yield p.jbus.fillna(0) != 0, "a second shaft"
        yield p.k1 + p.k3 + p.k5 + p.k7 <= 0, "no power on its first shaft"

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        p.pref = x.valve = s.pm / (p.k1 + p.k3 + p.k5 + p.k7)
        x.stage = x.valve[:, None]

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        droop, dx.lead = lead_lag(x.lead, p.k * s.speed, p.t2, p.t1)
        speed = clip((p.pref - droop - x.valve) / p.t3, p.uc, p.uo)
        x.valve, dx.valve = integrator(x.valve, speed, p.pmin, p.pmax)
        steam, s.pm = x.valve, 0.0
        for stage, (t, k) in enumerate(((p.t4, p.k1), (p.t5, p.k3), (p.t6, p.k5), (p.t7, p.k7))):
            steam, dx.stage[stage] = lag(x.stage[stage], steam, t)
            s.pm += k * steam


class HYGOV(Model):
    """A water turbine with a rigid column, and a governor with a temporary droop."""

    states, constants = "error wanted gate flow", "nref"
    positive, ordered = "r_temporary tr tf tw at", ("gmin gmax",)

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        x.wanted = x.gate = x.flow = np.maximum(s.pm / p.at + p.qnl, LEAST_GATE)
        p.nref = p.r * x.gate

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        x.error, dx.error = lag(x.error, p.nref - s.speed - p.r * x.wanted, p.tf)
        speed = clip((dx.error + x.error / p.tr) / p.r_temporary, -p.velm, p.velm)
        x.wanted, dx.wanted = integrator(x.wanted, speed, p.gmin, p.gmax)
        x.gate, dx.gate = lag(x.gate, x.wanted, p.tg)
        head = (x.flow / max(x.gate, LEAST_GATE)) ** 2
        dx.flow = (1 - head) / p.tw
        s.pm = p.at * head * (x.flow - p.qnl) - p.dturb * x.gate * s.speed
