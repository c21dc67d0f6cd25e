"""Wang's two DC measures of stress that no model optimises: angular separation and cascading (2.5.2)."""

from functools import lru_cache

import numpy as np

from rbscopf.arrays import Array
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.network.contingencies import members, split
from rbscopf.network.outages import INTACT
from rbscopf.network.topology import is_cut

HEAVY = 0.9  # loading from which a branch's angle counts, and from which it may trip
PINNED_MW = 1e-4  # a risk limit holds flows at just that loading, and rounding must not decide whether they count
CERTAIN = 1.3  # loading at which it trips for certain
MOST_TRIPS, NEGLIGIBLE = 20, 1e-4
MOST_CACHED = 20_000_000  # entries


class Stress:
    def __init__(self, dispatch: Dispatch) -> None:
        problem = dispatch.problem
        self._grid, self._system = grid, _ = problem.grid, problem.system
        self._shift = problem.controls.shifting @ dispatch.values + problem.controls.shift
        self._reactance = np.divide(1, grid.susceptance, out=np.zeros(grid.n_branches), where=grid.susceptance != 0)
        self._closed = np.isin(np.arange(grid.n_branches), grid.closed)
        self._circulation = lru_cache(MOST_CACHED // (grid.n_branches + 1))(
            lambda b: grid.circulation(np.array([b]))[:, 0]
        )

    def angular_separation(self, flows: Array, state: int) -> float:
        """The sum of |sin(angle)| over the heavily loaded branches (2.63)."""
        rated = self._system.ratings
        heavy = np.abs(flows) > HEAVY * (rated.normal if state == INTACT else rated.lte) + PINNED_MW
        return float(np.abs(np.sin((flows * self._reactance + self._shift)[heavy] / self._grid.base_mva)).sum())

    def cascade(self, flows: Array, state: int) -> float:
        """The expected number of trips after a contingency, the most loaded branch first, until the network splits."""
        grid, rating, out = self._grid, self._system.ratings.lte, None
        expected, chance = 0.0, 1.0
        for _ in range(MOST_TRIPS if len(flows) else 0):
            loading = np.abs(flows) / rating
            worst = int(loading.argmax())
            chance *= min(max(float(loading[worst] - HEAVY) / (CERTAIN - HEAVY), 0), 1)
            expected += chance
            if chance < NEGLIGIBLE:
                break
            out = np.append(self._opened(state) if out is None else out, worst)
            if is_cut(grid.loop_marks[out]):
                break
            columns = np.array([self._circulation(branch) for branch in out.tolist()])
            flows = flows - np.einsum("i,ij->j", np.linalg.lstsq(columns[:, out].T, flows[out], rcond=0)[0], columns)
        return expected

    def _opened(self, state: int) -> Array:
        """The lost branches, less those by which a dead part can be thought to hang on."""
        grid, lost = self._grid, members(self._system.outages.contingencies.branches, state)
        if not is_cut(grid.loop_marks[lost]):
            return lost[self._closed[lost]]
        return np.setdiff1d(lost[self._closed[lost]], split(grid, lost, np.zeros(grid.n_buses)).hinges)
