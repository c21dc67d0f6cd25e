"""Synchronous machines: a voltage behind one impedance. Speed is left out of the stator and of the torque."""

import numpy as np

from rbscopf.arrays import Array
from rbscopf.dynamics.models.base import Model, Record
from rbscopf.dynamics.models.blocks import block, saturation, saturation_curve


@block
def swing(p: Record, x: Record, dx: Record, s: Record) -> None:
    """A machine with H = 0 is an infinite bus."""
    dx.angle = s.w0 * x.speed
    dx.speed = (s.pm - s.torque - p.d * x.speed) / (2 * p.h) if p.h > 0 else 0.0


@block
def field(p: Record, x: Record, s: Record) -> float:
    """Give the field current as a line in id, less saturation, and return the d axis's subtransient flux."""
    near = (p.xpp - p.xl) / (p.xdp - p.xl)
    s.ifd = x.eq + (p.xd - p.xdp) * (1 - near) / (p.xdp - p.xl) * (x.eq - x.damper_d)
    s.ifd_slope = (p.xd - p.xdp) * near
    return near * x.eq + (1 - near) * x.damper_d


@block
def d_axis(p: Record, x: Record, dx: Record, s: Record) -> None:
    dx.eq = (s.efd - s.ifd) / p.td0p
    dx.damper_d = (x.eq - x.damper_d - (p.xdp - p.xl) * s.current.real) / p.td0pp


def _align(x: Record, s: Record, q_axis: Array) -> None:
    """Turn the phasors from the bus's axes to the rotor's, whose q axis lies along this one."""
    x.angle = s.angle = s.angle + np.angle(q_axis)
    turn = 1j * np.exp(-1j * np.angle(q_axis))
    s.emf, s.v, s.current = s.emf * turn, s.v * turn, s.current * turn


def _start_d_axis(p: Record, x: Record, s: Record) -> None:
    x.eq = s.emf.imag + (p.xdp - p.xpp) * s.current.real
    x.damper_d = x.eq - (p.xdp - p.xl) * s.current.real
    s.efd = s.ifd = x.eq + (p.xd - p.xdp) * s.current.real


class GENCLS(Model):
    """The classical machine."""

    states, constants = "angle speed", "emf"

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        _align(x, s, s.emf)
        p.emf = s.emf.imag

    @staticmethod
    def source(p: Record, x: Record, dx: Record, s: Record) -> None:
        s.angle, s.speed, s.emf = x.angle, x.speed, complex(0, p.emf)

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        swing(p, x, dx, s)


class GENROU(Model):
    """A round rotor, with two windings on each axis. The subtransient flux saturates."""

    states, constants = "angle speed eq damper_d ed damper_q", "knee gain"
    positive, ordered = "td0p td0pp tq0p tq0pp h xpp", ("xl xpp xdp xd", "xpp xqp")

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        p.knee, p.gain = saturation_curve(1.0, p.s10, 1.2, p.s12)
        saturated = saturation(np.abs(s.emf), p.knee, p.gain) / np.abs(s.emf)
        _align(x, s, s.emf * (1 + saturated * (p.xq - p.xl) / (p.xd - p.xl)) + 1j * (p.xq - p.xpp) * s.current)
        _start_d_axis(p, x, s)
        s.efd = s.ifd = s.ifd + saturated * s.emf.imag
        x.ed = s.emf.real - (p.xqp - p.xpp) * s.current.imag
        x.damper_q = x.ed + (p.xqp - p.xl) * s.current.imag

    @staticmethod
    def source(p: Record, x: Record, dx: Record, s: Record) -> None:
        near = (p.xpp - p.xl) / (p.xqp - p.xl)
        s.angle, s.speed, s.emf = x.angle, x.speed, complex(near * x.ed + (1 - near) * x.damper_q, field(p, x, s))
        flux = np.sqrt(s.emf.real**2 + s.emf.imag**2)
        s.ifd += saturation(flux, p.knee, p.gain) * s.emf.imag / flux

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        swing(p, x, dx, s)
        d_axis(p, x, dx, s)
        iq, near, flux = s.current.imag, (p.xpp - p.xl) / (p.xqp - p.xl), np.sqrt(s.emf.real**2 + s.emf.imag**2)
        reaction = (p.xq - p.xqp) * ((1 - near) / (p.xqp - p.xl) * (x.ed - x.damper_q) - near * iq)
        saturated = saturation(flux, p.knee, p.gain) * s.emf.real / flux * (p.xq - p.xl) / (p.xd - p.xl)
        dx.ed = -(x.ed + reaction + saturated) / p.tq0p
        dx.damper_q = (x.ed - x.damper_q + (p.xqp - p.xl) * iq) / p.tq0pp


class GENSAL(Model):
    """Salient poles, with one winding on the q axis. The d axis saturates."""

    states, constants = "angle speed eq damper_d ed", "knee gain"
    positive, ordered = "td0p td0pp tq0pp h xpp", ("xl xpp xdp xd", "xpp xq")

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        p.knee, p.gain = saturation_curve(1.0, p.s10, 1.2, p.s12)
        _align(x, s, s.emf + 1j * (p.xq - p.xpp) * s.current)
        _start_d_axis(p, x, s)
        s.efd = s.ifd = s.ifd + saturation(x.eq, p.knee, p.gain)
        x.ed = s.emf.real

    @staticmethod
    def source(p: Record, x: Record, dx: Record, s: Record) -> None:
        s.angle, s.speed, s.emf = x.angle, x.speed, complex(x.ed, field(p, x, s))
        s.ifd += saturation(x.eq, p.knee, p.gain)

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        swing(p, x, dx, s)
        d_axis(p, x, dx, s)
        dx.ed = ((p.xq - p.xpp) * s.current.imag - x.ed) / p.tq0pp
