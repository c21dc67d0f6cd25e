"""The network that the devices see: factorised once, with each fault or trip as a low-rank update."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rbscopf.arrays import Array
from rbscopf.dynamics.integrator import Network
from rbscopf.network.triangular import strict_factors

DENSE_PER_ENTRY = 4  # a dense product costs about this much less per entry than a triangular solve
_NO_INDEX, _NO_VALUE = np.zeros(0, np.uint32), np.zeros(0, complex)
_NO_MATRIX, _NO_FACTOR = np.zeros((0, 0), complex), (_NO_INDEX, _NO_INDEX, _NO_VALUE)
BLANK = Network(
    *(_NO_MATRIX, _NO_FACTOR, _NO_FACTOR, _NO_VALUE, _NO_INDEX, _NO_INDEX, _NO_INDEX, _NO_MATRIX),
    *(np.zeros(0, int), np.zeros(0, int), np.zeros(0), _NO_VALUE),
)


@dataclass(frozen=True)
class Change:
    """A square matrix of admittances that is added among these nodes."""

    nodes: tuple[int, ...]
    admittance: Array


def shunt(node: int, admittance: complex) -> Change:
    return Change((node,), np.array([[admittance]], complex))


def _summed(changes: list[Change]) -> Change:
    if len(changes) == 1:
        return changes[0]
    nodes = sorted({node for change in changes for node in change.nodes})
    total = np.zeros((len(nodes), len(nodes)), complex)
    for change in changes:
        at = [nodes.index(node) for node in change.nodes]
        total[np.ix_(at, at)] += change.admittance
    return Change(tuple(nodes), total)


class Factorised:
    """`ports` are the nodes where devices connect or voltages are watched. With few of them, it is reduced to those."""

    def __init__(self, admittance: sparse.csr_array, ports: Array) -> None:
        self.ports, self.size = ports, admittance.shape[0]
        matrix = sparse.csc_matrix(admittance)
        self._lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        self.is_dense = len(ports) ** 2 <= DENSE_PER_ENTRY * self._lu.nnz

    def columns(self, nodes: Array | tuple[int, ...], transposed: bool = False) -> Array:
        """Those of the impedance matrix."""
        unit = np.zeros((self.size, len(nodes)), complex, order="F")
        unit[nodes, np.arange(len(nodes))] = 1
        return self._lu.solve(unit, "T" if transposed else "N")

    @cached_property
    def _from_ports(self) -> Array:
        return self.columns(self.ports)

    @cached_property
    def _intact(self) -> Network:
        if self.is_dense:
            return BLANK._replace(impedance=np.ascontiguousarray(self._from_ports[self.ports].T))
        lower, upper, pivots, inlet, outlet = strict_factors(self._lu)
        return BLANK._replace(
            lower=lower, upper=upper, pivots=pivots, inlet=inlet[self.ports], outlet=outlet[self.ports]
        )

    def correction(self, change: Change) -> Array:
        """By Woodbury's identity, what each node's voltage loses per volt that the changed nodes would have had."""
        columns, size = self.columns(change.nodes), len(change.nodes)
        inner = np.eye(size) + change.admittance @ columns[list(change.nodes)]
        return columns @ np.linalg.solve(inner, change.admittance)

    def changed(self, changes: list[Change]) -> Network:
        """Without its islands."""
        if not changes:
            return self._intact
        change = _summed(changes)
        correction, nodes = np.ascontiguousarray(self.correction(change)[self.ports].T), list(change.nodes)
        if self.is_dense:
            return self._intact._replace(impedance=self._intact.impedance - self._from_ports[nodes].T @ correction)
        return self._intact._replace(changed=self._lu.perm_c[nodes].astype(np.uint32), correction=correction)
