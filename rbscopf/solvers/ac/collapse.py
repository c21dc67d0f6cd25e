"""Outages after which the voltage collapses: whether any dispatch can prevent that, and which to work on next."""

from collections import Counter
from collections.abc import Callable
from copy import deepcopy

import numpy as np

from rbscopf.arrays import Array
from rbscopf.solvers.ac.intact import Intact
from rbscopf.solvers.ac.interior import FAR, NEAR, minimise
from rbscopf.solvers.ac.model import MISMATCH_PENALTIES, Aim, Model
from rbscopf.solvers.ac.outages import unsolved_state
from rbscopf.solvers.ac.state import LOWEST
from rbscopf.solvers.ac.survey import Survey

ALLOWANCE = 0.05  # per unit; an outage is worth securing if some dispatch brings it this near to its voltage limits
LACKING_MVA = 0.01
RESCUED_BUSES, MOST_RESCUES = 1500, 3  # in one round, and for one state


class Collapses:
    """The `hopeless` outages are set aside, so that their penalties do not decide the dispatch and every price."""

    def __init__(self) -> None:
        self.hopeless: set[int] = set()
        self._tested: set[int] = set()
        self._rescues: Counter[int] = Counter()

    def copy(self) -> "Collapses":
        return deepcopy(self)

    def test(self, intact: Intact, survey: Survey, softness: int, x: Array, stop: Callable[[], str]) -> None:
        """Set aside each new one that the best dispatch for it alone cannot save, and each that has resisted rescue."""
        for k in sorted(set(survey.collapsed.tolist()) - self._tested):
            if stop():
                return
            self._tested.add(k)
            if not _can_be_saved(intact, survey, softness, x, k, stop):
                self.hopeless.add(k)
        self.hopeless |= {k for k in survey.unsolved.tolist() if self._rescues[k] >= MOST_RESCUES}

    def to_rescue(self, survey: Survey) -> Array:
        """The states without a power flow that get a try in the next program."""
        chosen = survey.unsolved[: max(2, RESCUED_BUSES // survey.limits.problem.grid.n_buses)]
        self._rescues.update(chosen.tolist())
        return chosen


def _can_be_saved(intact: Intact, survey: Survey, softness: int, x: Array, k: int, stop: Callable[[], str]) -> bool:
    """With no regard to any flow limit, or to any other outage."""
    problem = survey.limits.problem
    unlimited = survey.limits.raised(problem.relaxed(np.full(problem.margins.shape, 1e12), 0 * problem.gates.low))
    model = Model(intact, unlimited, Aim("collapse", problem.settings.penalty), softness, survey, x)
    price = MISMATCH_PENALTIES * problem.settings.penalty * model.base
    after, mismatch = unsolved_state(model.program, intact, survey.states, k, price)
    alive = after.state.alive
    model.program.low[after.state.vm[alive]] = (intact.voltages[0][alive] - ALLOWANCE).clip(LOWEST)
    if problem.corrective:
        after.allow_moves(None)
    point = minimise(model.program, 10 / price, (NEAR, FAR), stop)
    return point is None or point.x[mismatch].sum() * model.base < LACKING_MVA
