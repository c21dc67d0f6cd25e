"""The parts of a market, a file each. A new one is a Resource that is named in this list."""

from rbscopf.formulation.resources.base import Resource
from rbscopf.formulation.resources.budgets import Budgets
from rbscopf.formulation.resources.emissions import Emissions
from rbscopf.formulation.resources.hvdc import Hvdc
from rbscopf.formulation.resources.losses import Losses
from rbscopf.formulation.resources.reserves import Reserves
from rbscopf.formulation.resources.shedding import Shedding
from rbscopf.formulation.resources.shifters import Shifters
from rbscopf.formulation.resources.storage import Storage
from rbscopf.formulation.resources.units import Units

# Units come first, since the operating point and the other resources' rows refer to their outputs.
RESOURCES: list[type[Resource]] = [Units, Shedding, Hvdc, Shifters, Losses, Emissions, Storage, Budgets, Reserves]
