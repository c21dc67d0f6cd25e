"""Exciters, which turn the terminal voltage and the stabiliser's signal into field voltage (IEEE Std 421.5)."""

from typing import Any

import numpy as np

from rbscopf.dynamics.models.base import Model, Record
from rbscopf.dynamics.models.blocks import (
    SHORT,
    block,
    clip,
    lag,
    lead_lag,
    limited_lag,
    proportional_integral,
    saturation,
    saturation_curve,
    washout,
)


@block
def simple_regulator(p: Record, x: Record, dx: Record, s: Record) -> float:
    error, dx.lead = lead_lag(x.lead, p.vref - s.vt + s.vs, p.ta_tb * p.tb, p.tb)
    x.efd, dx.efd = limited_lag(x.efd, p.k * error, p.te, p.emin, p.emax)
    return x.efd


class SEXS(Model):
    """The simplified exciter."""

    states, constants = "lead efd", "vref"
    positive, ordered = "k", ("emin emax",)

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        x.efd, x.lead = s.efd, s.efd / p.k
        p.vref = s.vt + x.lead

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        s.efd = simple_regulator(p, x, dx, s)


class SCRX(Model):
    """A static exciter, fed from the terminals unless CSWITCH is 1. RC/RFD is its resistor for a negative current."""

    states, constants = "lead efd", "vref"
    positive, ordered = "k", ("emin emax",)

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        x.efd = s.efd / np.where(p.cswitch == 0, s.vt, 1)
        x.lead = x.efd / p.k
        p.vref = s.vt + x.lead

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        s.efd = simple_regulator(p, x, dx, s) * (s.vt if p.cswitch == 0 else 1.0)
        if p.rc_rfd > 0 and s.ifd < 0:
            s.efd = -p.rc_rfd * s.ifd


@block
def dc_exciter(p: Record, x: Record, dx: Record, s: Record, supply: float) -> float:
    """A regulator with rate feedback drives a DC generator. Its limits are in proportion to its `supply`."""
    x.sensed, dx.sensed = lag(x.sensed, s.vt, p.tr)
    feedback, dx.feedback = washout(x.feedback, x.efd, p.kf, p.tf)
    error, dx.lead = lead_lag(x.lead, p.vref - x.sensed + s.vs - feedback, p.tc, p.tb)
    x.regulator, dx.regulator = limited_lag(x.regulator, p.ka * error, p.ta, supply * p.vrmin, supply * p.vrmax)
    dx.efd = (x.regulator - p.ke * x.efd - saturation(x.efd, p.knee, p.gain)) / p.te
    return x.efd


class IEEEX1(Model):
    """A DC exciter whose regulator has a supply of its own."""

    states, constants, positive = "sensed lead regulator efd feedback", "vref knee gain", "ka te"

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        """As in PSS/E, KE = 0 is set so that the regulator starts at zero, and VRMAX = 0 so that it just reaches E2."""
        p.knee, p.gain = saturation_curve(p.e1, p.se1, p.e2, p.se2)
        ceiling, unset = (p.se2 + p.ke.clip(0)) * p.e2, p.vrmax == 0
        ceiling = np.where(ceiling > 0, ceiling, np.inf)
        p.vrmax, p.vrmin = np.where(unset, ceiling, p.vrmax), np.where(unset, -ceiling, p.vrmin)
        saturated = saturation(s.efd, p.knee, p.gain)
        p.ke = np.where(p.ke == 0, -saturated / s.efd, p.ke)
        x.sensed, x.efd, x.feedback, x.regulator = s.vt, s.efd, s.efd, p.ke * s.efd + saturated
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


class IEEET1(IEEEX1):
    """The 1968 form of the DC exciter, which has no lead-lag."""

    constants = f"{IEEEX1.constants} tb tc"


class ESDC2A(IEEEX1):
    """A DC exciter whose regulator is fed from the terminals."""

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        s.efd = dc_exciter(p, x, dx, s, s.vt)


class EXST1(Model):
    """A rectifier that is fed from the terminals."""

    states, constants = "sensed lead regulator feedback", "vref"
    positive, ordered = "ka", ("vimin vimax", "vrmin vrmax")

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        x.sensed, x.regulator, x.feedback, x.lead = s.vt, s.efd, s.efd, s.efd / p.ka
        p.vref = s.vt + x.lead

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        x.sensed, dx.sensed = lag(x.sensed, s.vt, p.tr)
        error = p.vref - x.sensed + s.vs
        if p.ta <= SHORT:  # the rate feedback then closes a loop with no lag, which is solved for its output
            at_zero = p.ka * lead_lag(x.lead, error - washout(x.feedback, 0.0, p.kf, p.tf)[0], p.tc, p.tb)[0]
            loop = p.ka * lead_lag(0.0, washout(0.0, 1.0, p.kf, p.tf)[0], p.tc, p.tb)[0]
            x.regulator = at_zero / (1 + loop)
        error = clip(error - washout(x.feedback, x.regulator, p.kf, p.tf)[0], p.vimin, p.vimax)
        error, dx.lead = lead_lag(x.lead, error, p.tc, p.tb)
        x.regulator, dx.regulator = lag(x.regulator, p.ka * error, p.ta)
        dx.feedback = washout(x.feedback, x.regulator, p.kf, p.tf)[1]
        s.efd = clip(x.regulator, s.vt * p.vrmin - p.kc * s.ifd, s.vt * p.vrmax - p.kc * s.ifd)


@block
def rectified(p: Any, s: Any) -> float:
    """The voltage of a rectifier that the machine's voltage and current feed, less what commutation takes."""
    source = abs(p.potential * s.v + 1j * (p.ki + p.potential * p.xl) * s.current)
    load = p.kc * s.ifd / max(source, 1e-9)
    if load <= 0.433:
        regulation = 1 - 0.577 * max(load, 0.0)
    elif load < 0.75:
        regulation = np.sqrt(0.75 - load**2)
    else:
        regulation = 1.732 * max(1 - load, 0.0)
    return min(source * regulation, p.vbmax)


def _start_rectifier(p: Record, s: Record) -> Any:
    """Returns the share of its voltage that the field needs."""
    p.potential = p.kp * np.exp(1j * np.radians(p.thetap))
    return s.efd / np.array([max(rectified(*device), 1e-9) for device in zip(p, s, strict=True)])


class ESST3A(Model):
    """A compound-source rectifier, with an inner loop on the field voltage."""

    states, constants = "sensed lead regulator inner", "vref potential:c"
    positive, ordered = "ka km vbmax", ("vimin vimax", "vrmin vrmax", "vmmin vmmax")

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        x.sensed, x.inner = s.vt, _start_rectifier(p, s)
        x.regulator = x.inner / p.km + np.minimum(p.kg * s.efd, p.vgmax)
        x.lead = x.regulator / p.ka
        p.vref = s.vt + x.lead

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        x.sensed, dx.sensed = lag(x.sensed, s.vt, p.tr)
        error, dx.lead = lead_lag(x.lead, clip(p.vref - x.sensed + s.vs, p.vimin, p.vimax), p.tc, p.tb)
        x.regulator, dx.regulator = limited_lag(x.regulator, p.ka * error, p.ta, p.vrmin, p.vrmax)
        supply = rectified(p, s)
        if p.tm <= SHORT:  # a loop with no lag is solved for its output
            x.inner = max(p.km * x.regulator / (1 + p.km * p.kg * supply), p.km * (x.regulator - p.vgmax))
        error = x.regulator - min(p.kg * x.inner * supply, p.vgmax)
        x.inner, dx.inner = limited_lag(x.inner, p.km * error, p.tm, p.vmmin, p.vmmax)
        s.efd = x.inner * supply


class ESST4B(Model):
    """The same rectifier, with two proportional-integral regulators."""

    states, constants = "sensed outer regulator inner", "vref potential:c"
    positive, ordered = "kpm vbmax", ("vrmin vrmax", "vmmin vmmax")

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        share = _start_rectifier(p, s)
        x.sensed, x.inner = s.vt, np.where(p.kim > 0, share, 0)
        x.outer = x.regulator = p.kg * s.efd + (share - x.inner) / p.kpm
        p.vref = s.vt

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        x.sensed, dx.sensed = lag(x.sensed, s.vt, p.tr)
        asked, dx.outer = proportional_integral(x.outer, p.vref - x.sensed + s.vs, p.kpr, p.kir, p.vrmin, p.vrmax)
        x.regulator, dx.regulator = lag(x.regulator, asked, p.ta)
        supply = rectified(p, s)
        # The inner loop has no lag, so it is solved for its output.
        share = clip((p.kpm * x.regulator + x.inner) / (1 + p.kpm * p.kg * supply), p.vmmin, p.vmmax)
        s.efd = share * supply
        dx.inner = proportional_integral(x.inner, x.regulator - p.kg * s.efd, p.kpm, p.kim, p.vmmin, p.vmmax)[1]
