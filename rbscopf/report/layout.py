"""Places for the buses of a network that has no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.results.result import Result

PIVOTS = 60
REFINED_UP_TO = 400  # buses; above that, the all-pairs refinement costs more than it adds


def layout(size: int, start: Array, end: Array) -> Array:
    """Positions whose distances follow the number of hops (pivot multidimensional scaling)."""
    island = connected_components(_graph(size, start, end), directed=False)[1]
    roots = np.unique(island, return_index=True)[1]
    graph = _graph(size, np.append(start, roots[:-1]), np.append(end, roots[1:]))  # a chain keeps islands side by side
    hops = [shortest_path(graph, directed=False, unweighted=True, indices=0)]
    while len(hops) < min(PIVOTS, size):
        hops.append(shortest_path(graph, directed=False, unweighted=True, indices=int(np.min(hops, axis=0).argmax())))
    squares = np.square(hops).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    places = np.pad(vectors[:, :2] * np.sqrt(lengths[:2]), ((0, 0), (0, max(0, 2 - size))))
    # Buses at equal hops from every pivot would land on one spot.
    places += np.random.default_rng(0).normal(0, 0.006 * (np.ptp(places) or 1), places.shape)
    return (
        _refined(places, shortest_path(graph, directed=False, unweighted=True)) if 1 < size <= REFINED_UP_TO else places
    )


def _graph(size: int, start: Array, end: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(start)), (start.astype(np.int32), end.astype(np.int32))), (size, size))


def _refined(places: Array, hops: Array) -> Array:
    """Stress majorisation, which evens out the lengths of the branches."""
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight)
    for _ in range(100):
        pull = weight * hops / np.linalg.norm(places[:, None] - places, axis=2).clip(1e-9)
        places = inverse @ (pull.sum(axis=1)[:, None] * places - pull @ places)
    return places


def bus_places(result: Result, start: Array, end: Array) -> tuple[Array, bool]:
    """A place for each bus that has a price, and whether those are its longitude and latitude."""
    if result._case is not None:
        buses = result._case.by_id("buses")
        places = buses[["longitude", "latitude"]].to_numpy()[positions(buses.index, result.prices["bus"])]
        if not np.isnan(places).any():
            return places, True
    return layout(len(result.prices), start, end), False
