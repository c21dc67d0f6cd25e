"""The blocks of a block diagram. Each takes its state and its input, and gives its output and the state's rate."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from rbscopf.arrays import Array

SHORT = 0.0005  # seconds; a time constant of this or less counts as zero
block = register_jitable(error_model="numpy")


@block
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@block
def lag(x: float, u: float, t: float) -> tuple[float, float]:
    """1 / (1 + s t). The output is the state, so it may be stored there."""
    if t <= SHORT:
        return u, 0.0
    return x, (u - x) / t


@block
def integrator(x: float, rate: float, low: float, high: float) -> tuple[float, float]:
    """1 / s with non-windup limits. Store the output as the state."""
    if x >= high:
        return high, min(rate, 0.0)
    if x <= low:
        return low, max(rate, 0.0)
    return x, rate


@block
def limited_lag(x: float, u: float, t: float, low: float, high: float) -> tuple[float, float]:
    """1 / (1 + s t) with non-windup limits. Store the output as the state."""
    if t <= SHORT:
        return clip(u, low, high), 0.0
    return integrator(x, (u - clip(x, low, high)) / t, low, high)


@block
def lead_lag(x: float, u: float, t_lead: float, t_lag: float) -> tuple[float, float]:
    """(1 + s t_lead) / (1 + s t_lag). Without a lag it passes its input on."""
    lagged, rate = lag(x, u, t_lag)
    return lagged + t_lead * rate, rate


@block
def washout(x: float, u: float, k: float, t: float) -> tuple[float, float]:
    """s k / (1 + s t)."""
    rate = lag(x, u, t)[1]
    return k * rate, rate


@block
def proportional_integral(x: float, u: float, kp: float, ki: float, low: float, high: float) -> tuple[float, float]:
    """kp + ki / s. The integral stands still while the output is held at a limit."""
    wanted = kp * u + x
    held = (wanted >= high and u > 0) or (wanted <= low and u < 0)
    return clip(wanted, low, high), 0.0 if held else ki * u


@block
def second_order(x: Array, dx: Array, u: float, a1: float, a2: float, b1: float, b2: float) -> float:
    """(1 + b1 s + b2 s^2) / (1 + a1 s + a2 s^2). It puts the rates of its two states in `dx`."""
    if a2 <= SHORT**2:
        out, dx[0] = lead_lag(x[0], u, b1, a1)
        dx[1] = 0.0
        return out
    dx[0], dx[1] = x[1], (u - x[0] - a1 * x[1]) / a2
    return x[0] + b1 * dx[0] + b2 * dx[1]


@block
def saturation(e: Any, knee: Any, gain: Any) -> Any:
    """The excitation that saturation adds at a flux or voltage `e`, which is S(e) times e."""
    return gain * np.maximum(e - knee, 0.0) ** 2


def saturation_curve(e1: Any, s1: Array, e2: Any, s2: Array) -> tuple[Array, Array]:
    """The knee and gain of the parabola through S(e1) = s1 and S(e2) = s2. A point at zero means no saturation."""
    root1, root2 = np.sqrt(np.abs(e1 * s1)), np.sqrt(np.abs(e2 * s2))
    rising = (root1 > 0) & (root2 > 0) & ((root2 - root1) * (e2 - e1) > 0)
    slope = np.where(rising, root2 - root1, 1) / np.where(rising, e2 - e1, 1)
    return e1 - root1 / slope, np.where(rising, slope**2, 0)
