"""Power flows near a solved one, from its factors: Woodbury's update for the rows that change, then Broyden's steps."""

from functools import lru_cache

import numpy as np

from rbscopf.arrays import Array
from rbscopf.network.broyden import Data, Known, Layout, Update, broyden, changed_rows, inverse, inverse_column
from rbscopf.network.entries import entries_of, triangular
from rbscopf.network.newton import LONGEST_STEP, Equations, Factors, Polar

FEW_ROWS, MOST_CHANGED_ROWS = 30, 400
MOST_CACHED = 20_000_000  # entries of the inverse's columns
_STEADY = np.zeros((0, 0), complex)


def _data(own: Equations) -> Data:
    varying = _STEADY if own.varying is None else own.varying
    flags = own.share, own.alive, own.anchor, own.angle, own.q_share, own.remote_target
    return Data(own.admittance.data, own.power, own.target, *flags, varying)


class Nearby:
    def __init__(self, polar: Polar, equations: Equations, x: Array, factors: Factors) -> None:
        ac, matrix = polar.ac, equations.admittance
        self._polar, self._x, self._data = polar, x, _data(equations)
        self._turns = np.exp(1j * x[: polar.n])
        pattern = matrix.indptr.astype(np.uint32), *entries_of(matrix)[:2]
        self._layout = Layout(*pattern, ac.grid.island, ac.members, ac.team, ac.remote)
        self._lu = lu = triangular(factors.lu)
        self._column = lru_cache(MOST_CACHED // len(x) + 1)(lambda row: inverse_column(lu, row))
        place = np.argsort(polar.order)
        places = place[: 4 * len(ac.row)].reshape(4, -1), place[4 * len(ac.row) :]
        jacobian = polar.starts, polar.columns, factors.entries
        self._known = Known(x, x[polar.n : 2 * polar.n] * self._turns, jacobian, polar.rows, *places)

    def solve(self, equations: Equations, x: Array) -> Array | None:
        """The solution from the start x, or None if these steps do not find one."""
        data = _data(equations)
        update = self._update(equations, data)
        if update is None:
            return None
        turns, x = self._turns.copy() if x is self._x else np.exp(1j * x[: self._polar.n]), x.copy()
        found = broyden(self._layout, data, self._lu, update, x, turns, self._polar.ac.tolerance, LONGEST_STEP)
        return x if found else None

    def _update(self, equations: Equations, data: Data) -> Update | None:
        """Toward the other equations' Jacobian at this point; None if too much has changed."""
        polar = self._polar
        rows, (starts, columns, change) = changed_rows(
            self._layout, self._data, data, self._known, polar.border(equations)
        )
        if len(rows) > MOST_CHANGED_ROWS:
            return None
        solved = [self._column(row) for row in rows.tolist()]
        core: Array = np.eye(len(rows))
        if len(rows):
            seen = np.array([column.take(columns) for column in solved])
            core += np.add.reduceat(seen * change, starts[:-1], axis=1).T
        kept = np.array(solved if len(rows) <= FEW_ROWS else []).reshape(-1, polar.size)
        return Update(rows, (starts, columns, change), kept, inverse(core))
