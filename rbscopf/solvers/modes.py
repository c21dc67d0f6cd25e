"""Keep each store from charging and discharging at once, which a linear program does where energy is worth nothing."""

from collections.abc import Callable, Sequence

import numpy as np

from rbscopf.arrays import Array
from rbscopf.formulation.resources.storage import Storage
from rbscopf.solvers.integers import branch
from rbscopf.solvers.lp import LinearProgram, Vertex
from rbscopf.solvers.master import Master

OVERLAP_MW = 1e-7
Solve = Callable[[], Vertex | None]


class Modes:
    """`columns` are the variables `charging` of every interval. Few are ever fixed, so prices keep their meaning."""

    def __init__(self, lp: LinearProgram, masters: Sequence[Master], interrupted: Callable[[], bool]) -> None:
        self._lp, self._interrupted = lp, interrupted
        parts = [np.zeros((3, 0), int)]
        for master in masters:
            lossy = master.problem.resource(Storage).stores.lossy
            if lossy.any():
                flows = master.controls[master.problem.controls.span[Storage.name]].reshape(2, -1)
                parts.append(np.vstack([lp.index(master.block.charging.values()), flows[:, lossy]]))
        self.columns, self._charge, self._discharge = np.hstack(parts)
        self._open = lp.lower[self.columns], lp.upper[self.columns]

    def reset(self) -> None:
        """On an optimal face, the modes that made it stay."""
        lp = self._lp
        if len(self.columns) and not lp.on_face:
            lp.set_bounds(self.columns, np.zeros(len(self.columns)), np.ones(len(self.columns)))
        self._open = lp.lower[self.columns], lp.upper[self.columns]

    def overlapping(self, values: Array) -> Array:
        return np.minimum(values[self._charge], values[self._discharge]) > OVERLAP_MW

    def exclusive(self, solve: Solve) -> Vertex | None:
        """The master's optimum without overlap. Mostly the overlap gains nothing, and no branching is needed."""
        self._lp.set_bounds(self.columns, *self._open)
        relaxed = solve()
        if relaxed is None:
            return None
        found = self._fixed(relaxed, solve, None)
        if found and found.objective <= relaxed.objective + 1e-9 * abs(relaxed.objective) + 1e-9:
            return found
        self._lp.set_bounds(self.columns, *self._open)
        best = branch(self._lp, self.columns, lambda *_: self._interrupted())
        if self._interrupted():
            raise InterruptedError
        return None if best.values is None else self._fixed(relaxed, solve, best.values[self.columns] > 0.5)

    def _fixed(self, vertex: Vertex | None, solve: Solve, charging: Array | None) -> Vertex | None:
        """Fix the modes that overlap until none does: as given, or else by the larger flow."""
        while vertex and (both := self.overlapping(vertex.values) & self._unfixed()).any():
            larger = vertex.values[self._charge] > vertex.values[self._discharge]
            modes = (larger if charging is None else charging)[both].astype(float)
            self._lp.set_bounds(self.columns[both], modes, modes)
            vertex = solve()
        return vertex

    def _unfixed(self) -> Array:
        return self._lp.lower[self.columns] < self._lp.upper[self.columns]
