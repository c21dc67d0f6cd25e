"""The stand-in for outage probabilities where a case has none."""

import numpy as np

from rbscopf.arrays import Array


def proxy_probability(reactance: Array, plain: Array) -> tuple[Array, float]:
    """In proportion to |x|, a stand-in for line length (Wang 3.5.1), and the probability at the mean |x|.

    The `plain` outages set the scale, so that theirs sum to at most 0.1.
    """
    size, typical = np.abs(reactance), min(0.002, 0.1 / max(plain.sum(), 1))
    scale = size[plain] if plain.any() else size
    return (typical * (size / scale.mean() if scale.any() else np.ones(len(size)))).clip(0, 1), typical
