"""The units' emissions, with a price on each tonne or a cap on their sum."""

import numpy as np
import pyomo.core as pyo

from rbscopf.arrays import Array
from rbscopf.case.outputs import Columns, output
from rbscopf.case.settings import flag
from rbscopf.errors import InputError
from rbscopf.formulation.algebra import Block, dot
from rbscopf.formulation.resources.base import Cleared, Inputs, Resource

TONNES = output(
    "unit_emissions", "Emissions, tonnes an hour", "generator", "generator emission_rate tonnes payment", front="tonnes"
)


class Emissions(Resource):
    """`rate` is tonnes per MWh by unit, `price` is $ per tonne, and `cap` is tonnes an hour."""

    name, outputs, trades = "emissions", (TONNES,), False
    variables, rows = ("p",), ("emission_cap",)

    def __init__(self, inputs: Inputs) -> None:
        given, settings = inputs.units["emission_rate"].to_numpy(), inputs.settings
        self._ids, self.known, self.rate = inputs.system.grid.unit_ids, ~np.isnan(given), np.nan_to_num(given)
        self.price, self.cap = settings.carbon_price, settings.emission_cap
        if (self.price or self.cap is not None) and not self.known.any():
            raise InputError(
                f"{flag('carbon_price' if self.price else 'emission_cap')} needs emission rates, and no unit has one. "
                "Give --emissions FILE, or the column emission_rate of the generators."
            )

    @property
    def firm_limits(self) -> str:
        return "" if self.cap is None else f"the emission cap of {self.cap:g} tonnes an hour"

    def add(self, block: Block) -> None:
        """Add the row `emission_cap`, and the carbon price's cost."""
        if self.price:
            block.cost.expr += dot(self.price * self.rate, block.p.values())
        if self.cap is not None:
            block.emission_cap = pyo.Constraint(expr=dot(self.rate, block.p.values()) <= self.cap)

    def cap_price(self, duals: dict[str, Array]) -> float:
        """What one more tonne under the cap would save, in $."""
        return max(0.0, -float(duals["emission_cap"][0])) if "emission_cap" in duals else 0.0

    def charges(self, duals: dict[str, Array]) -> Array:
        """$/MWh by unit. The cap's price is charged too, as allowances that are auctioned would be."""
        return self.rate * (self.price + self.cap_price(duals))

    def tables(self, cleared: Cleared) -> dict[str, Columns]:
        p, known = cleared.variables["p"], self.known
        columns = (self._ids, self.rate, self.rate * p + 0.0, self.charges(cleared.duals) * p + 0.0)
        return {TONNES.name: TONNES.of(*(column[known] for column in columns))}
