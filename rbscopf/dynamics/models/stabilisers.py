"""Power system stabilisers, which add a damping signal to the exciter's error (IEEE Std 421.5)."""

from collections.abc import Iterator

import numpy as np

from rbscopf.arrays import Array
from rbscopf.dynamics.models.base import Model, Record
from rbscopf.dynamics.models.blocks import block, clip, lag, lead_lag, second_order, washout

SPEED, FREQUENCY, POWER, ACCELERATION, VOLTAGE, VOLTAGE_RATE = range(1, 7)  # the codes of their inputs
SENSING = 0.02  # seconds over which a frequency or a rate is measured


@block
def measured(code: float, p: Record, x: Record, dx: Record, s: Record) -> float:
    """An input's change since the start. The states `phase` and `vt` follow the terminal voltage."""
    turned = 0.0
    if code == FREQUENCY:
        turned = np.angle(s.v * s.rotor * np.exp(-1j * x.phase))
        dx.phase = turned / SENSING
    dx.vt = lag(x.vt, s.vt, SENSING)[1]
    inputs = (0.0, s.speed, turned / SENSING / s.w0, s.pe - p.pe0, s.pm - s.torque, s.vt - p.vt0, dx.vt)
    return inputs[int(code)]


@block
def high_pass(x: float, u: float, k: float, t: float) -> tuple[float, float]:
    """A washout, which with k = 0 is a plain lag, as in PSS/E."""
    return washout(x, u, k, t) if k > 0 else lag(x, u, t)


class Stabiliser(Model):
    constants, ordered = "pe0 vt0", ("lsmin lsmax",)
    inputs: dict[str, str] = {}  # the parameters of each input's code, and of its bus

    @classmethod
    def unsupported(cls, p: Record) -> Iterator[tuple[Array, str]]:
        for code, bus in cls.inputs.items():
            yield ~p[code].fillna(0).isin(range(VOLTAGE_RATE + 1)), f"an unknown input {code}"
            remote = (p[bus].fillna(0) != 0) & (p[bus].astype(float).map("{:.0f}".format) != p["bus"])
            yield remote & p[code].isin([FREQUENCY, VOLTAGE, VOLTAGE_RATE]), "an input from another bus"

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        p.pe0, p.vt0, x.vt = s.pe, s.vt, s.vt
        x.phase = s.angle - np.pi / 2 + np.angle(s.v)


class IEEEST(Stabiliser):
    """One input, through a filter, two lead-lags and a washout."""

    states, inputs = "phase vt first[2] second[2] lead[2] washout", {"ics": "ib"}

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        """The filter's numerator goes with the denominator of higher order."""
        super().start(p, x, s)
        swap = (p.a2 > 0) & (p.a4 == 0) | (p.a3 == 0) & (p.a4 == 0)
        p.a1, p.a2, p.a3, p.a4 = np.where(swap, [p.a3, p.a4, p.a1, p.a2], [p.a1, p.a2, p.a3, p.a4])

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        signal = second_order(x.first, dx.first, measured(p.ics, p, x, dx, s), p.a1, p.a2, 0.0, 0.0)
        signal = second_order(x.second, dx.second, signal, p.a3, p.a4, p.a5, p.a6)
        signal, dx.lead[0] = lead_lag(x.lead[0], signal, p.t1, p.t2)
        signal, dx.lead[1] = lead_lag(x.lead[1], signal, p.t3, p.t4)
        signal, dx.washout = high_pass(x.washout, p.ks * signal, p.t5, p.t6)
        cut_out = (p.vcu != 0 and s.vt > p.vcu) or s.vt < p.vcl
        s.vs = 0.0 if cut_out else clip(signal, p.lsmin, p.lsmax)


class ST2CUT(Stabiliser):
    """Two inputs, through a washout and three lead-lags. Its voltage limits count from the starting voltage."""

    states, inputs = "phase vt sensed[2] washout lead[3]", {"ic1": "ib1", "ic2": "ib2"}

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        first, dx.sensed[0] = lag(x.sensed[0], p.k1 * measured(p.ic1, p, x, dx, s), p.t1)
        second, dx.sensed[1] = lag(x.sensed[1], p.k2 * measured(p.ic2, p, x, dx, s), p.t2)
        signal, dx.washout = high_pass(x.washout, first + second, p.t3, p.t4)
        for stage, (t_lead, t_lag) in enumerate(((p.t5, p.t6), (p.t7, p.t8), (p.t9, p.t10))):
            signal, dx.lead[stage] = lead_lag(x.lead[stage], signal, t_lead, t_lag)
        cut_out = (p.vcu != 0 and s.vt > p.vt0 + p.vcu) or (p.vcl != 0 and s.vt < p.vt0 + p.vcl)
        s.vs = 0.0 if cut_out else clip(signal, p.lsmin, p.lsmax)
