"""Load that may be shed at the value of lost load."""

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.outputs import Columns, output
from rbscopf.formulation.resources.base import Cleared, Inputs, Kind, Resource, SavedTables, one_each

SHED = output("shed", "Load shed", "bus", "bus mw", "mw")


class Shedding(Resource):
    name, outputs = "shed", (SHED,)
    trades = False  # load pays only for what is served

    def __init__(self, inputs: Inputs) -> None:
        voll, load = inputs.settings.voll, inputs.load
        if voll is not None:
            buses = np.flatnonzero(load > 0)
            ids, cost = inputs.system.grid.bus_ids[buses], np.full(len(buses), voll)
            self.controls = Kind(ids, buses, np.zeros(len(buses)), load[buses], cost, one_each(buses))

    def tables(self, cleared: Cleared) -> dict[str, Columns]:
        shed = cleared.values > 1e-9
        return {SHED.name: SHED.of(self.controls.ids[shed], cleared.values[shed])}

    def restore(self, saved: SavedTables) -> Array:
        return saved.aligned(SHED, self.controls.ids, default=0.0)["mw"].to_numpy(float)
