"""Which parameters a record can tell, from a fit's Jacobian by their relative sizes (Mitra 6.2, 6.3.1)."""

from collections.abc import Sequence

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import listing

LARGEST_ERROR = 0.25  # of a parameter's size; one with a larger standard error is not identified
SMALL_ERROR = 0.02  # a later parameter may raise an error this far, or else double it
ROUNDING = 1e-6  # of the largest singular value, or of the longest column


def covariance(jacobian: Array) -> Array:
    """For residuals of unit variance. A direction with no effect gets a huge variance, not an infinite one."""
    _, values, directions = np.linalg.svd(jacobian, full_matrices=False)
    return (directions.T / np.maximum(values, 1e-6) ** 2) @ directions


def rank(jacobian: Array) -> int:
    values = np.linalg.svd(jacobian, compute_uv=False)
    return int((values > ROUNDING * values[0]).sum())


def unidentified(jacobian: Array, names: Sequence[str]) -> list[str]:
    """Take the parameters in their order. Hold one that is too uncertain, or that would blur the earlier ones."""
    kept: list[int] = []
    allowed: list[float] = []
    for at in range(len(names)):
        errors = np.sqrt(covariance(jacobian[:, [*kept, at]]).diagonal())
        if (errors <= [*allowed, LARGEST_ERROR]).all():
            kept.append(at)
            allowed.append(min(max(2 * errors[-1], SMALL_ERROR), LARGEST_ERROR))
    return [name for at, name in enumerate(names) if at not in kept]


def why_held(jacobian: Array, names: Sequence[str], held: Sequence[str], name: str) -> str:
    at, kept = names.index(name), [at for at, own in enumerate(names) if own not in held]
    lengths = np.linalg.norm(jacobian, axis=0)
    if lengths[at] < ROUNDING * lengths.max():
        return "it has no effect on this record"
    if lengths[at] < 1 / LARGEST_ERROR:
        return "its effect is lost in the noise"
    weights = np.abs(np.linalg.lstsq(jacobian[:, kept], jacobian[:, at], rcond=None)[0]) * lengths[kept]
    alike = [names[kept[i]] for i in np.argsort(-weights)[:4] if weights[i] > 0.1 * weights.max()]
    return f"its effect cannot be told from that of {listing(alike)}"


def most_alike(jacobian: Array) -> tuple[Array, Array]:
    """For each column, the one that is nearest to parallel, and the condition number of that pair at equal length."""
    unit = jacobian / np.linalg.norm(jacobian, axis=0).clip(1e-300)
    cosine = np.abs(unit.T @ unit) - 2 * np.eye(unit.shape[1])
    nearest = cosine.max(axis=1).clip(0, 1 - 1e-16)
    return cosine.argmax(axis=1), np.sqrt((1 + nearest) / (1 - nearest))
