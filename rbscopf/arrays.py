"""Array types and idioms that every layer uses."""

import numpy as np

Array = np.ndarray


def ranges(starts: Array, counts: Array) -> Array:
    """Concatenate `arange(start, start + count)` for each pair."""
    ends = np.cumsum(counts)
    return np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0)


def totals(index: Array, values: Array, size: int) -> Array:
    """Sum `values` by `index`, always as floats (`bincount` gives integers when empty)."""
    return np.bincount(index, values, size).astype(float, copy=False)


def groups(index: Array) -> list[tuple[int, Array]]:
    """Return each distinct value of `index` with the positions that hold it."""
    order = np.argsort(index, kind="stable")
    keys, starts = np.unique(index[order], return_index=True)
    return list(zip(keys.tolist(), np.split(order, starts[1:]), strict=False))


def batches(items: Array, size: int) -> list[Array]:
    return [items[first : first + size] for first in range(0, len(items), size)]
