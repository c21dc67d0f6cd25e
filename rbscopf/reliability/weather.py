"""Branches under normal and adverse weather, by region (Singh's model).

A repair outlasts the storm, so branches are not independent given the present weather. They are, given its past.
"""

from itertools import combinations
from math import comb

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.errors import InputError
from rbscopf.reliability.components import DOWN, Components

FORGOTTEN = 1e-7  # the weight of the weather before the spells drawn
MOST_STATES = 100_000  # of a region's chain


def draw_weather(parts: Components, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Draw past weather. Gives whether each region's is adverse now, and each component's chance of being down."""
    hours = parts.weather_hours
    adverse = rng.random((count, hours.shape[1])) < hours[1] / hours.sum(axis=0)
    down = np.tile(parts.probability[DOWN], (count, 1))
    for region in np.unique(parts.region[parts.region >= 0]):
        own, weather = parts.region == region, adverse[:, region].astype(int)
        pace = (parts.failure + parts.repair)[:, own]
        lasting, chance, left = parts.failure[:, own] / pace, np.zeros((count, own.sum())), np.ones((count, own.sum()))
        while left.max() > FORGOTTEN:
            kept = np.exp(-pace[weather] * rng.exponential(hours[weather, region])[:, None])
            chance += left * (1 - kept) * lasting[weather]
            left, weather = left * kept, 1 - weather
        down[:, own] = chance + left * lasting[0]
    return adverse, down


def by_component(parts: Components, adverse: Array) -> Array:
    """From [draw, region] to [draw, component]."""
    return np.column_stack([adverse, np.zeros(len(adverse), bool)])[:, parts.region]


def region_chain(parts: Components, region: int, depth: int) -> dict[tuple[int, ...], Array]:
    """The probability, by weather, of each set of a region's components being those that are down.

    The chain is cut where it grows too large. What lies at the cut is then left out, as not known.
    """
    own = np.flatnonzero(parts.region == region).tolist()
    deepest = (
        int(np.searchsorted(np.cumsum([float(comb(len(own), k)) for k in range(min(len(own), 17) + 1)]), MOST_STATES))
        - 1
    )
    if deepest < min(depth + 1, len(own)):
        raise InputError(
            f"enumeration can take a weather region of {len(own)} branches to depth {max(0, deepest - 1)} only. "
            "Lower --depth, or use --method sampling."
        )
    sets = [down for size in range(deepest + 1) for down in combinations(own, size)]
    index, size = {down: i for i, down in enumerate(sets)}, np.array([len(down) for down in sets])
    edges = [(index[down[:i] + down[i + 1 :]], index[down], c) for down in sets for i, c in enumerate(down)]
    probability = _stationary(parts, region, size, *np.array(edges).T)
    return dict(zip(sets, probability * (1 - (deepest < len(own)) * probability[size == deepest].sum()), strict=True))


def _stationary(parts: Components, region: int, size: Array, before: Array, after: Array, failed: Array) -> Array:
    """Gauss-Seidel over the number of outages, solving each set's two weathers together."""
    where, shape = (np.append(after, before), np.append(before, after)), (len(size),) * 2
    inflow = [
        sparse.csr_array((np.append(parts.failure[w, failed], parts.repair[w, failed]), where), shape) for w in (0, 1)
    ]
    change = 1 / parts.weather_hours[:, region]
    leaving = np.column_stack([matrix.sum(axis=0) for matrix in inflow]) + change
    levels = [
        (own, [matrix[own] for matrix in inflow]) for own in (np.flatnonzero(size == k) for k in range(size[-1] + 1))
    ]
    probability = np.outer(size == 0, change[::-1] / change.sum())
    for _ in range(10_000):
        earlier = probability.copy()
        for own, matrices in [*levels[1:], levels[0]]:
            into = np.column_stack([matrix @ probability[:, w] for w, matrix in enumerate(matrices)])
            determinant = leaving[own].prod(axis=1) - change.prod()
            probability[own] = (leaving[own, ::-1] * into + (into * change)[:, ::-1]) / determinant[:, None]
        probability /= probability.sum()
        if np.allclose(probability, earlier, rtol=1e-10, atol=1e-18):
            break
    return probability
