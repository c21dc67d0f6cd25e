"""Loads that are no constant impedance. `source` gives the current that one draws at a voltage."""

import numpy as np

from rbscopf.dynamics.models.base import LOAD, Model, Record
from rbscopf.dynamics.models.blocks import block

LOW_VOLTAGE = 0.7  # per unit; below it a load of constant current or power turns into an impedance


@block
def magnitude(v: complex) -> float:
    return np.sqrt(v.real**2 + v.imag**2)


class CurrentLoad(Model):
    """MW of constant current, and Mvar of constant impedance."""

    signals, constants = LOAD, "current susceptance"

    @classmethod
    def parameters(cls) -> list[str]:
        return []

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        s.admittance = s.current / s.v
        p.current, p.susceptance = s.admittance.real * np.abs(s.v).clip(LOW_VOLTAGE), s.admittance.imag

    @staticmethod
    def source(p: Record, x: Record, dx: Record, s: Record) -> None:
        s.current = complex(p.current / max(magnitude(s.v), LOW_VOLTAGE), p.susceptance) * s.v
