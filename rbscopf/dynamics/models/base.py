"""What a model is, and how its equations are compiled."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import numba
import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.dynamic_data import PARAMETERS

Record = Any  # one device's fields in compiled code, and arrays over all the devices in `start`


@cache
def layout(fields: str) -> np.dtype[Any]:
    """A record of floats. `name:c` is complex, and `name[3]` an array."""
    parts = re.findall(r"(\w+)(?:\[(\d)\])?(:c)?", fields)
    return np.dtype([(name, complex if kind else float, (int(size),) if size else ()) for name, size, kind in parts])


def records(kind: np.dtype[Any], count: int) -> Record:
    return np.zeros(count, kind).view(np.recarray)


# The signals that a unit's models share, per unit on its own base. Phasors are d + jq, on the rotor's axes.
UNIT = layout(
    "angle speed "  # radians, and per unit above synchronous
    "emf:c v:c current:c vt pe torque "  # the voltage behind the stator's impedance, and what the network makes of it
    "efd ifd ifd_slope pm vs "  # field voltage and current, ifd per unit of id, turbine power, stabiliser signal
    "rotor:c admittance:c step_up:c scale inertia w0"  # scale is its base over the system's, and inertia is in MJ
)
# Those of a load, on the system's base and axes. The network's matrix holds its `admittance`.
LOAD = layout("v:c current:c admittance:c speed stalled tripped slip")


class Model:
    """One kind of device. `p` holds its parameters and `constants`, `x` its `states` and `s` its signals.

    `start` finds the steady state of all the devices at once. `source` gives the network what it needs of one device,
    and `rates` puts that device's derivatives in `dx`. Both are compiled, and may clamp a state to its limits.
    """

    signals = UNIT
    states = ""
    constants = ""
    positive = ""  # the parameters that must be above zero
    ordered: tuple[str, ...] = ()  # runs of parameters that may not fall

    @classmethod
    def parameters(cls) -> list[str]:
        return PARAMETERS[cls.__name__]

    @classmethod
    def unsupported(cls, p: Record) -> Iterator[tuple[Array, str]]:
        """The devices that use a part of the model that is not built, and that part."""
        yield from ()

    @classmethod
    def start(cls, p: Record, x: Record, s: Record) -> None:
        raise NotImplementedError

    @staticmethod
    def source(p: Record, x: Record, dx: Record, s: Record) -> None:
        """Only machines and loads have one."""

    @staticmethod
    def rates(p: Record, x: Record, dx: Record, s: Record) -> None:
        """A device without states needs none."""


def layouts(model: type[Model]) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """Of `p` and of `x`."""
    return layout(" ".join([*model.parameters(), model.constants])), layout(model.states or "unused")


def address(model: type[Model], name: str) -> int:
    """Of a model's `source` or `rates` as a C function. Each is compiled on first use, and then kept on disk."""
    return int(_compiled(getattr(model, name), *layouts(model), model.signals).address)


@cache
def _compiled(function: Any, *kinds: np.dtype[Any]) -> Any:
    p, x, s = map(numba.from_dtype, kinds)
    signature = numba.void(p, x, x, s)
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except RuntimeError:  # there is no folder to keep it in
        return numba.cfunc(signature, error_model="numpy")(function)
