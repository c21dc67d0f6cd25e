"""Phase-angle regulators, whose shift in degrees is chosen once for all states (Wang 4.4 to 4.7)."""

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import shared_table
from rbscopf.case.outputs import Columns, output
from rbscopf.formulation.resources.base import Cleared, Inputs, Kind, Resource, SavedTables, one_each

SHIFTS = output("phase_shifts", "Phase-angle regulators", "branch", "branch from_bus to_bus degrees", "degrees")


class Shifters(Resource):
    name, outputs = "shift", (SHIFTS,)
    trades = False  # a shift moves flows, and injects nothing

    def __init__(self, inputs: Inputs) -> None:
        self._grid = grid = inputs.system.grid
        if inputs.settings.dc_model == "matpower":
            branches = shared_table(inputs.case, "branches")
            low, high = (branches[name].to_numpy()[grid.branch_rows] for name in ("shift_min", "shift_max"))
            free = np.flatnonzero(~np.isnan(low))
            shifts = one_each(free, np.radians(1) * grid.base_mva)
            self.controls = Kind(grid.branch_ids[free], free, low[free], high[free], np.zeros(len(free)), shifts=shifts)

    def tables(self, cleared: Cleared) -> dict[str, Columns]:
        return {SHIFTS.name: SHIFTS.of(*self._grid.labels(self.controls.at), cleared.values)}

    def restore(self, saved: SavedTables) -> Array:
        return saved.aligned(SHIFTS, self.controls.ids)["degrees"].to_numpy(float)

    def as_given(self) -> Array:
        return np.degrees(self._grid.shift[self.controls.at] / self._grid.base_mva)
