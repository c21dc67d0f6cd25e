"""Resistive losses, as one control for each island (Wang 6.41)."""

from copy import copy
from typing import Self

import numpy as np
import pyomo.core as pyo

from rbscopf.arrays import Array, totals
from rbscopf.case.outputs import Columns, output
from rbscopf.formulation.algebra import Block, dot
from rbscopf.formulation.resources.base import Cleared, Inputs, Kind, Resource, SavedTables
from rbscopf.network.grid import Grid

LOSSES = output("losses", "", "bus", "bus mw", "mw")


class Losses(Resource):
    name, noun, outputs = "loss", "losses", (LOSSES,)
    trades = physical = False  # what they cost is in the loss surplus

    def __init__(self, inputs: Inputs) -> None:
        grid = inputs.system.grid
        if inputs.settings.marginal_losses:
            self.controls = _by_island(grid, inputs.system.ratings.normal)
        self._references = grid.bus_ids[grid.reference[self.controls.at]]
        self._tangent: tuple[list[str], Array, Array] | None = None

    def linearised(self, names: list[str], gradient: Array, offset: Array) -> Self:
        """Itself with each loss held to `gradient @ controls + offset`, the controls being the variables `names`."""
        changed = copy(self)
        changed._tangent = names, gradient, offset
        return changed

    def add(self, block: Block) -> None:
        """Add `loss_row[island]`. Without a tangent it only holds the loss above zero, and a master's cuts join it."""
        if not len(self.controls.ids):
            return
        losses = list(block.loss.values())
        if self._tangent is None:
            block.loss_row = pyo.Constraint(range(len(losses)), rule=lambda _, i: -losses[i] <= 0)
            return
        names, gradient, offset = self._tangent
        variables = [variable for name in names for variable in block.component(name).values()]
        block.loss_row = pyo.Constraint(
            range(len(losses)), rule=lambda _, i: dot(gradient[i], variables, offset[i]) - losses[i] == 0
        )

    def tables(self, cleared: Cleared) -> dict[str, Columns]:
        return {LOSSES.name: LOSSES.of(self._references, cleared.values)}

    def restore(self, saved: SavedTables) -> Array:
        return saved.aligned(LOSSES, self._references)["mw"].to_numpy(float)


def _by_island(grid: Grid, rating: Array) -> Kind:
    """An island's loss is drawn at the ends of its branches, in proportion to what each loses at its rating.

    Drawn at the reference it would overload the lines there, and a pattern that followed load
    would keep prices from being derivatives. Ratings are capped, since huge ones mean "unrated".
    """
    rated = rating < np.inf
    typical = np.median(rating[rated]) if rated.any() else 1.0
    weight, island = (
        grid.loss_per_mw2 * np.where(rated, rating.clip(0, 5 * typical), typical) ** 2,
        grid.island[grid.start],
    )
    total = totals(island, weight, grid.n_islands)
    islands = np.intersect1d(np.flatnonzero(total), grid.island[grid.unit_bus])
    lossy = np.flatnonzero(np.isin(island, islands) & (weight > 0))
    control, share = np.searchsorted(islands, island[lossy]), weight[lossy] / total[island[lossy]]
    into = (np.append(grid.start[lossy], grid.end[lossy]), np.tile(control, 2), np.tile(-share / 2, 2))
    free = np.full(len(islands), np.inf)
    return Kind(islands, islands, -free, free, np.zeros(len(islands)), into)
