"""Islands and bridges, by graph search."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rbscopf.arrays import Array


def _graph(size: int, start: Array, end: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(start)), (start.astype(np.int32), end.astype(np.int32))), (size, size))


def islands(size: int, start: Array, end: Array) -> Array:
    """Number the connected parts of a graph, and return each node's number."""
    return csgraph.connected_components(_graph(size, start, end), directed=False)[1]


@dataclass(frozen=True)
class Bridges:
    """The edges whose loss splits a graph, and the nodes that each cuts off from its root."""

    is_bridge: Array
    _order: Array
    _first: Array
    _count: Array

    def beyond(self, edge: int) -> Array:
        return self._order[self._first[edge] : self._first[edge] + self._count[edge]]


def _depth_first(size: int, start: Array, end: Array) -> tuple[Array, Array, Array, Array]:
    """The nodes in order and their parents; each edge's later end, and whether it is in the tree."""
    roots = np.unique(islands(size, start, end), return_index=True)[1]
    # One extra node joins the islands, so that one search covers them all.
    graph = _graph(size + 1, np.append(start, roots), np.append(end, np.full(len(roots), size)))
    order, parent = csgraph.depth_first_order(graph, size, directed=False)
    rank = np.argsort(order)
    lower = np.where(rank[start] > rank[end], start, end)
    upper = start + end - lower
    in_tree = np.zeros(len(start), bool)
    candidates = np.flatnonzero(parent[lower] == upper)
    in_tree[candidates[np.unique(lower[candidates], return_index=True)[1]]] = True  # one of any parallel edges
    return order, parent, lower, in_tree


def _reach(order: Array, parent: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """For each node's subtree: the earliest rank that it reaches by these edges outside the tree, and its size."""
    rank = np.argsort(order)
    reach = rank.copy()
    np.minimum.at(reach, lower, rank[upper])
    highest, below, parents = reach.tolist(), [1] * len(order), parent.tolist()
    for node in order[:0:-1].tolist():
        above = parents[node]
        highest[above] = min(highest[above], highest[node])
        below[above] += below[node]
    return np.array(highest), np.array(below)


def bridges(size: int, start: Array, end: Array) -> Bridges:
    """Tarjan's test: an edge is a bridge if nothing below it in a depth-first tree reaches above it."""
    order, parent, lower, in_tree = _depth_first(size, start, end)
    rank, upper = np.argsort(order), start + end - lower
    highest, below = _reach(order, parent, lower[~in_tree], upper[~in_tree])
    return Bridges(in_tree & (highest[lower] == rank[lower]), order, rank[lower], below[lower])


def between(size: int, start: Array, end: Array, terminals: Array) -> Array:
    """Whether each edge lies on a simple path between two terminals. No flow among those reaches any other edge.

    With a hub joined to every terminal, these are the edges that share a loop with the hub.
    """
    count = len(start)
    start, end = np.append(start, terminals) + 1, np.append(end + 1, np.zeros(len(terminals), int))
    order, parent, lower, in_tree = _depth_first(size + 1, start, end)  # the hub is node 0, and so a root
    rank, upper = np.argsort(order), start + end - lower
    highest = _reach(order, parent, lower[~in_tree], upper[~in_tree])[0]
    passes, parents, looped = (highest < rank[parent.clip(0)]).tolist(), parent.tolist(), [False] * (size + 2)
    for node in order[1:].tolist():
        looped[node] = parents[node] == 0 or (looped[parents[node]] and passes[node])
    return np.array(looped)[lower[:count]] & (start != end)[:count]


def loops(start: Array, end: Array) -> dict[int, dict[int, int]]:
    """A basis of the loops: for each edge outside a spanning forest, its loop's edges and their directions."""
    touching = defaultdict(list)
    for edge, (a, b) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        touching[a].append((edge, b, -1))
        touching[b].append((edge, a, 1))
    to_root: dict[int, dict[int, int]] = {}
    for root in touching:
        queue = [] if root in to_root else [root]
        to_root.setdefault(root, {})
        for node in queue:
            for edge, other, direction in touching[node]:
                if other not in to_root:
                    to_root[other] = {**to_root[node], edge: direction}
                    queue.append(other)
    found = {}
    for edge, (a, b) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        up, down = to_root[b], to_root[a]
        if edge not in up and edge not in down:
            found[edge] = (
                {edge: 1} | {e: up[e] for e in up if e not in down} | {e: -down[e] for e in down if e not in up}
            )
    return found


def loop_marks(size: int, start: Array, end: Array) -> Array:
    """A 64-bit mark per edge, such that some edges split the graph just when some of their marks cancel under XOR.

    Each loop of a basis gets a random mark, and each edge the XOR of its loops'. A cut meets every loop
    an even number of times. Marks that cancel by chance are as rare as one in 10^19.
    """
    order, parent, lower, in_tree = _depth_first(size, start, end)
    marks, through = (
        np.random.default_rng(0).integers(1, 2**64, len(start), np.uint64) * ~in_tree,
        np.zeros(size + 1, np.uint64),
    )
    np.bitwise_xor.at(through, np.append(start, end), np.tile(marks, 2))
    below, parents = through.tolist(), parent.tolist()
    for node in order[:0:-1].tolist():
        below[parents[node]] ^= below[node]
    return np.where(in_tree, np.array(below, np.uint64)[lower], marks)


def is_cut(marks: Array) -> bool:
    """Whether losing the edges of these loop marks splits the graph: Gaussian elimination over bits."""
    basis: list[int] = []
    for mark in marks.tolist():
        for known in basis:
            mark = min(mark, mark ^ known)
        if not mark:
            return True
        basis.append(mark)
    return False
