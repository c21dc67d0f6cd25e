"""Everything that the dispatch may set and that moves flows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case
from rbscopf.case.columns import positions
from rbscopf.case.settings import Settings
from rbscopf.formulation.offers import Offers
from rbscopf.formulation.system import System
from rbscopf.network.grid import Grid

NONE = np.zeros(0, int)


class Kind(NamedTuple):
    """Controls of one kind: their ids, where they sit in the grid or the case, their bounds and linear costs.

    `into` holds (bus, control, MW injected per unit of control), counting controls within the kind.
    """

    ids: Array = NONE
    at: Array = NONE
    low: Array = NONE
    high: Array = NONE
    cost: Array = NONE
    into: tuple[Array, Array, Array] = (NONE, NONE, NONE)


class Controls:
    """In order: unit outputs, shed load and HVDC flows (MW), phase shifts (degrees), and each island's loss (MW).

    Bus injections are `injection @ controls - fixed_loss - load`, and shifts are `shifting @ controls + shift`.
    """

    def __init__(self, case: Case, settings: Settings, system: System, offers: Offers, load: Array) -> None:
        grid = system.grid
        self.fixed_loss = np.zeros(grid.n_buses)
        self.fixed_loss[grid.reference[grid.main_island]] = settings.loss
        self.kinds = {
            "p": Kind(grid.unit_ids, grid.unit_bus, offers.pmin, offers.pmax, 0 * offers.pmin, _each(grid.unit_bus)),
            "shed": _shedding(grid, load, settings.voll),
            "dcline": self._dclines(case, grid),
            "shift": _shifters(case, grid) if settings.dc_model == "matpower" else Kind(),
            "loss": _losses(grid, system.ratings.normal) if settings.marginal_losses else Kind(),
        }
        kinds, edges = list(self.kinds.values()), np.cumsum([0, *(len(kind.ids) for kind in self.kinds.values())])
        self.span = {name: slice(a, b) for name, a, b in zip(self.kinds, edges, edges[1:], strict=False)}
        self.low, self.high, self.cost = (
            np.concatenate([getattr(kind, name) for kind in kinds]) for name in ("low", "high", "cost")
        )
        entries = [
            (kind.into[0], kind.into[1] + first, kind.into[2]) for kind, first in zip(kinds, edges, strict=False)
        ]
        bus, control, mw = map(np.concatenate, zip(*entries, strict=True))
        self.injection = sparse.csr_array((mw, (bus, control)), (grid.n_buses, edges[-1]))
        shifters, self.shift = self.kinds["shift"].at, grid.shift.copy()
        self.shift[shifters] = 0
        per_degree = np.full(len(shifters), np.radians(1) * grid.base_mva)
        where = (shifters, np.arange(edges[-1])[self.span["shift"]])
        self.shifting = sparse.csr_array((per_degree, where), (grid.n_branches, edges[-1]))

    def _dclines(self, case: Case, grid: Grid) -> Kind:
        """The control is the MW sent; `loss_mw + loss_rate * sent` is lost on the way, as in MATPOWER."""
        lines = case.dclines
        if lines.empty:
            return Kind()
        start, end = (positions(grid.bus_ids, lines[name]) for name in ("from_bus", "to_bus"))
        rows = np.flatnonzero(lines["in_service"] & (start >= 0) & (end >= 0))
        ids, low, high, cost, fixed, rate = (
            lines[name].to_numpy()[rows] for name in ("dcline", "pmin", "pmax", "cost_linear", "loss_mw", "loss_rate")
        )
        self.fixed_loss += totals(end[rows], fixed, grid.n_buses)
        each = np.arange(len(rows))
        into = (np.append(start[rows], end[rows]), np.tile(each, 2), np.append(-np.ones(len(rows)), 1 - rate))
        return Kind(ids, rows, low, high, cost, into)


def _each(buses: Array) -> tuple[Array, Array, Array]:
    return buses, np.arange(len(buses)), np.ones(len(buses))


def _shedding(grid: Grid, load: Array, voll: float | None) -> Kind:
    if voll is None:
        return Kind()
    buses = np.flatnonzero(load > 0)
    return Kind(grid.bus_ids[buses], buses, np.zeros(len(buses)), load[buses], np.full(len(buses), voll), _each(buses))


def _shifters(case: Case, grid: Grid) -> Kind:
    branches = case.branches
    low, high = (branches[name].to_numpy()[grid.branch_rows] for name in ("shift_min", "shift_max"))
    free = np.flatnonzero(~np.isnan(low))
    return Kind(grid.branch_ids[free], free, low[free], high[free], np.zeros(len(free)))


def _losses(grid: Grid, rating: Array) -> Kind:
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
