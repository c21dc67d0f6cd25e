"""Governors and their turbines, which turn speed into mechanical power."""

from rbscopf.dynamics.models.base import Model, Record
from rbscopf.dynamics.models.blocks import lead_lag, limited_lag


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
