"""The dynamic models. A new one is a class that is named here, with its parameters in case/dynamic_data.py."""

from rbscopf.dynamics.models.base import Model
from rbscopf.dynamics.models.exciters import ESDC2A, ESST3A, ESST4B, EXDC2, EXST1, IEEET1, IEEEX1, SCRX, SEXS
from rbscopf.dynamics.models.governors import HYGOV, IEEEG1, TGOV1
from rbscopf.dynamics.models.machines import GENCLS, GENROU, GENSAL
from rbscopf.dynamics.models.stabilisers import IEEEST, ST2CUT

# Machines start first, since the others start from what those need. Signals flow the other way.
MACHINES = (GENCLS, GENROU, GENSAL)
_EXCITERS = (SEXS, SCRX, IEEET1, IEEEX1, EXDC2, ESDC2A, EXST1, ESST3A, ESST4B)
_IN_ORDER = (*MACHINES, *_EXCITERS, IEEEST, ST2CUT, TGOV1, IEEEG1, HYGOV)
MODELS: dict[str, type[Model]] = {model.__name__: model for model in _IN_ORDER}
