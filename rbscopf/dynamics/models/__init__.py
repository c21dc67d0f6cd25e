"""The dynamic models. A new one is a class that is named here, with its parameters in case/dynamic_data.py."""

from rbscopf.dynamics.models.base import Model
from rbscopf.dynamics.models.exciters import EXDC2, IEEEX1, SEXS
from rbscopf.dynamics.models.governors import TGOV1
from rbscopf.dynamics.models.machines import GENCLS, GENROU, GENSAL

# Machines start first, since the others start from what those need. Signals flow the other way.
_IN_ORDER = (GENCLS, GENROU, GENSAL, SEXS, IEEEX1, EXDC2, TGOV1)
MODELS: dict[str, type[Model]] = {model.__name__: model for model in _IN_ORDER}
