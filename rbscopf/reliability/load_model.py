"""The non-conforming load model (PSERC 7.1), with units that follow the load (7.12)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rbscopf.arrays import Array, groups
from rbscopf.case.columns import positions
from rbscopf.case.options import SpreadOptions
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.reliability.inputs import read_input, require_known


def coefficients(dispatch: Dispatch, options: SpreadOptions, notes: list[str]) -> Array:
    """MW by [variable, bus], for independent variables of unit variance; those of most effect first."""
    problem, grid = dispatch.problem, dispatch.problem.grid
    if options.load_model is None:
        buses = problem.case.buses.iloc[grid.bus_rows]
        area, spread = (
            pd.factorize(buses["area"])[0],
            options.load_sd * problem.settings.scale_load * buses["load_mw"].to_numpy(),
        )
        by_area = (area == np.arange(area.max() + 1)[:, None]) * np.sqrt(1 - options.correlation)
        found = spread * (
            np.vstack([np.full(len(area), np.sqrt(options.correlation)), by_area]) if area.any() else np.ones((1, 1))
        )
    else:
        rows, where = read_input("load_model", options.load_model, notes)
        require_known(problem.case, "bus", rows["bus"], np.ones(len(rows), bool), where)
        variable, bus = pd.factorize(rows["variable"])[0], positions(grid.bus_ids, rows["bus"])
        found = np.zeros((variable.max() + 1, grid.n_buses))
        found[variable[bus >= 0], bus[bus >= 0]] = rows["mw"].to_numpy()[bus >= 0]
    effect = np.abs(found).sum(axis=1)
    return found[np.argsort(-effect, kind="stable")[: max(1, np.count_nonzero(effect))]]


def variables(uniform: Array, distribution: str) -> Array:
    """Of zero mean and unit variance, from their quantiles."""
    return ndtri(uniform.clip(1e-12, 1 - 1e-12)) if distribution == "normal" else np.sqrt(12) * (uniform - 0.5)


class Followers:
    """Units share their island's change of load by participation, each until it reaches a limit."""

    def __init__(self, dispatch: Dispatch) -> None:
        problem, grid = dispatch.problem, dispatch.problem.grid
        p, self._weight, self._grid = dispatch.point[grid.n_branches :], problem.participation, grid
        self._least, self._most = np.minimum(problem.offers.pmin - p, 0), np.maximum(problem.offers.pmax - p, 0)
        self._islands: list[tuple[Any, ...]] = []
        for island, own in groups(np.where(self._weight > 0, grid.island[grid.unit_bus], -1)):
            if island >= 0:  # the levels at which units reach limits, and the change made at each
                levels = np.unique(np.array([self._least[own], self._most[own]]) / self._weight[own])
                made = [(level * self._weight[own]).clip(self._least[own], self._most[own]).sum() for level in levels]
                self._islands.append((grid.island == island, own, made, levels))

    def moves(self, change: Array) -> Array:
        """MW by [sample, unit], for changes of load by [sample, bus]. The slack takes what the units cannot."""
        moves = np.zeros((len(change), self._grid.n_units))
        for buses, own, made, levels in self._islands:
            moves[:, own] = np.outer(np.interp(change[:, buses].sum(axis=1), made, levels), self._weight[own])
        return moves.clip(self._least, self._most)
