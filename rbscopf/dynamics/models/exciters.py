"""Exciters, which turn the terminal voltage and the stabiliser's signal into field voltage (IEEE Std 421.5)."""

import numpy as np

from rbscopf.dynamics.models.base import Model, Record
from rbscopf.dynamics.models.blocks import block, lag, lead_lag, limited_lag, saturation, saturation_curve, washout


class SEXS(Model):
    """The simplified exciter."""

    states, constants = "lead field", "vref"
    positive, ordered = "k", ("emin emax",)

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        x.field, x.lead = s.efd, s.efd / p.k
        p.vref = s.vt + x.lead

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        error, dx.lead = lead_lag(x.lead, p.vref - s.vt + s.vs, p.ta_tb * p.tb, p.tb)
        x.field, dx.field = limited_lag(x.field, p.k * error, p.te, p.emin, p.emax)
        s.efd = x.field


@block
def dc_exciter(p: Record, x: Record, dx: Record, s: Record, supply: float) -> float:
    """A regulator with rate feedback drives a DC generator. Its limits are in proportion to its `supply`."""
    x.sensed, dx.sensed = lag(x.sensed, s.vt, p.tr)
    feedback, dx.feedback = washout(x.feedback, x.field, p.kf, p.tf)
    error, dx.lead = lead_lag(x.lead, p.vref - x.sensed + s.vs - feedback, p.tc, p.tb)
    x.regulator, dx.regulator = limited_lag(x.regulator, p.ka * error, p.ta, supply * p.vrmin, supply * p.vrmax)
    dx.field = (x.regulator - p.ke * x.field - saturation(x.field, p.knee, p.gain)) / p.te
    return x.field


class IEEEX1(Model):
    """A DC exciter whose regulator has a supply of its own."""

    states, constants, positive = "sensed lead regulator field feedback", "vref knee gain", "ka te"

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        """As in PSS/E, KE = 0 is set so that the regulator starts at zero, and VRMAX = 0 so that it just reaches E2."""
        p.knee, p.gain = saturation_curve(p.e1, p.se1, p.e2, p.se2)
        ceiling, unset = (p.se2 + p.ke.clip(0)) * p.e2, p.vrmax == 0
        ceiling = np.where(ceiling > 0, ceiling, np.inf)
        p.vrmax, p.vrmin = np.where(unset, ceiling, p.vrmax), np.where(unset, -ceiling, p.vrmin)
        saturated = saturation(s.efd, p.knee, p.gain)
        p.ke = np.where(p.ke == 0, -saturated / s.efd, p.ke)
        x.sensed, x.field, x.feedback, x.regulator = s.vt, s.efd, s.efd, p.ke * s.efd + saturated
        x.lead = x.regulator / p.ka
        p.vref = s.vt + x.lead

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        s.efd = dc_exciter(p, x, dx, s, 1.0)


class EXDC2(IEEEX1):
    """A DC exciter on the machine's shaft, so that its voltage follows the speed."""

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        s.efd = dc_exciter(p, x, dx, s, 1.0) * (1 + s.speed)
