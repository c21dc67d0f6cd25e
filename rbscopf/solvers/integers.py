"""A master with some of its columns made whole, solved by HiGHS's branch and bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import SolverError
from rbscopf.solvers.lp import NO_VERDICT, LinearProgram, Status, accepted

Listener = Callable[[float, float], bool]  # hears the best objective and the bound, and says whether to stop
_ENDINGS = (Status.kOptimal, Status.kInterrupt, Status.kSolutionLimit, Status.kObjectiveTarget, Status.kTimeLimit)


@dataclass(frozen=True)
class Branched:
    """`values` is the best solution found, if any. No solution lies below `bound`, which is infinite if none exists."""

    values: Array | None
    bound: float


def branch(
    lp: LinearProgram,
    whole: Array,
    listener: Listener,
    *,
    offset: float = 0.0,
    fixed: tuple[Array, Array] | None = None,
    start: Array | None = None,
    options: dict[str, Any] | None = None,
) -> Branched:
    """Solve a copy of the LP. `fixed` holds columns with their values, and `start` is a known solution."""
    highs = highspy.Highs()
    usual = {"output_flag": False, "mip_rel_gap": 1e-7, "mip_abs_gap": 1e-7, "small_matrix_value": 1e-12}
    for name, value in (usual | (options or {})).items():
        highs.setOptionValue(name, value)
    accepted(highs.passModel(lp.highs.getLp()))
    highs.changeObjectiveOffset(offset)
    highs.changeColsIntegrality(len(whole), np.sort(whole), np.ones(len(whole), np.uint8))
    if fixed is not None:
        accepted(highs.changeColsBounds(len(fixed[0]), fixed[0], fixed[1], fixed[1]))
    if start is not None:
        known = highspy.HighsSolution()
        known.col_value = np.append(start, np.zeros(len(lp.lower) - len(start))).tolist()
        highs.setSolution(known)
    highs.cbMipInterrupt.subscribe(
        lambda event: event.interrupt(listener(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound))
    )
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
        return Branched(None, math.inf)
    if status not in _ENDINGS:
        raise SolverError(NO_VERDICT)
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return Branched(np.array(highs.getSolution().col_value) if found else None, info.mip_dual_bound)
