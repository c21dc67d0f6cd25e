"""HVDC lines. The control is the MW sent; `loss_mw + loss_rate * sent` is lost on the way, as in MATPOWER."""

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import shared_table
from rbscopf.case.columns import positions
from rbscopf.case.outputs import Columns, output
from rbscopf.formulation.resources.base import Cleared, Inputs, Kind, Resource

FLOWS = output("dcline_flows", "HVDC lines", "dcline", "dcline from_bus to_bus mw received_mw revenue", "mw")


class Hvdc(Resource):
    name, noun, outputs = "dcline", "HVDC flows", (FLOWS,)

    def __init__(self, inputs: Inputs) -> None:
        lines, grid = shared_table(inputs.case, "dclines"), inputs.system.grid
        if lines.empty:
            return
        start, end = (positions(grid.bus_ids, lines[name]) for name in ("from_bus", "to_bus"))
        rows = np.flatnonzero(lines["in_service"] & (start >= 0) & (end >= 0))
        ids, low, high, cost, self._fixed, self._rate = (
            lines[name].to_numpy()[rows] for name in ("dcline", "pmin", "pmax", "cost_linear", "loss_mw", "loss_rate")
        )
        self._ends, each = (grid.bus_ids[start[rows]], grid.bus_ids[end[rows]]), np.arange(len(rows))
        into = (np.append(start[rows], end[rows]), np.tile(each, 2), np.append(-np.ones(len(rows)), 1 - self._rate))
        self.controls = Kind(ids, rows, low, high, cost, into, fixed=(end[rows], each, -self._fixed))
        self._given = lines["mw"].to_numpy()[rows]

    def as_given(self) -> Array:
        usual = super().as_given()
        return np.where(np.isnan(self._given), usual, self._given) if len(usual) else usual

    def unstated(self) -> bool:
        return bool(len(self.controls.ids) and (np.isnan(self._given) & (self.controls.low < self.controls.high)).any())

    def tables(self, cleared: Cleared) -> dict[str, Columns]:
        if not len(sent := cleared.values):
            return {}
        received = sent * (1 - self._rate) - self._fixed
        return {FLOWS.name: FLOWS.of(self.controls.ids, *self._ends, sent, received, cleared.revenue)}
