"""A resource that the engine has never heard of: peakers with a store of fuel, cleared hour by hour."""

import numpy as np
import pyomo.core as pyo

from rbscopf.case.case import shared_table
from rbscopf.case.columns import positions
from rbscopf.case.outputs import output
from rbscopf.case.schema import Column, Table
from rbscopf.formulation.resources.base import Kind, Resource, one_each

COLUMNS = (Column("peaker", "id"), Column("bus", "id", refers_to="buses"), *map(Column, ("mw", "price", "fuel_mwh")))
PEAKERS = Table("peakers", ("peaker",), COLUMNS)
OUTPUT = output("peaker_dispatch", "Peakers", "peaker", "peaker mw revenue", needed="mw")


class Peakers(Resource):
    name, noun, outputs = "peaker", "peaker outputs", (OUTPUT,)

    def __init__(self, inputs):
        rows = shared_table(inputs.case, "peakers")
        ids, most, price, self.fuel = (rows[name].to_numpy() for name in ("peaker", "mw", "price", "fuel_mwh"))
        buses = positions(inputs.system.grid.bus_ids, rows["bus"])
        self.controls = Kind(ids, buses, 0 * most, most, price, one_each(buses))

    def add(self, block):
        if len(self.fuel):
            used = list(block.peaker.values())
            block.fuel = pyo.Constraint(range(len(used)), rule=lambda _, i: used[i] <= self.fuel[i])

    def carry(self, values, variables):
        return self.fuel - values

    def following(self, state, intervals):
        changed = self.bounded(self.controls.low, self.controls.high)
        if state is not None:
            changed.fuel = np.maximum(state, 0)
        return changed

    def tables(self, cleared):
        return {OUTPUT.name: OUTPUT.of(self.controls.ids, cleared.values, cleared.revenue)}
