"""Start a master from a like one that is solved: its statement, its tight cuts and its basis."""

from collections.abc import Sequence

import highspy
import numpy as np

from rbscopf.formulation.problem import Problem
from rbscopf.solvers.cuts import Cut
from rbscopf.solvers.lp import Vertex
from rbscopf.solvers.master import Master


def states_alike(masters: Sequence[Master], problems: Sequence[Problem]) -> bool:
    """Whether the Pyomo model of these masters also states these problems, once loads and bounds are put in."""
    if len(masters) != len(problems) or masters[0].complete or masters[0].lp.stated.added is not None:
        return False
    return all(_same_rows(master.problem, problem) for master, problem in zip(masters, problems, strict=True))


def _same_rows(was: Problem, new: Problem) -> bool:
    """A master's model is the islands' balances, corrective room if any, and what the resources add."""
    same_shape = was.grid is new.grid and was.corrective == new.corrective
    return same_shape and all(own.same_rows(old) for own, old in zip(new.resources, was.resources, strict=True))


def lasting_cuts(old: Master, vertex: Vertex, new: Problem) -> list[Cut]:
    """The cuts that were tight and that hold in the new problem too. No cut depends on load or K_C."""
    was = old.problem
    if was.system.outages is not new.system.outages:
        return []
    if (was.corrective or new.corrective) and not np.array_equal(was.move_range > 0, new.move_range > 0):
        return []
    families = {""}
    same_curves = was.system.severity is new.system.severity and np.array_equal(was.monitored, new.monitored)
    if was.gates is new.gates and same_curves:
        families |= {"angle", "gate"}
        same_groups = was.settings.cuts == new.settings.cuts and was.corrective == new.corrective
        for before, now in ((was.risk, new.risk), (was.total_severity, new.total_severity)):
            if same_groups and np.array_equal(before.weight, now.weight):
                families.add(now.name)
    if new.loss_point is None and np.array_equal(was.controls.kinds["loss"].ids, new.controls.kinds["loss"].ids):
        families.add("loss")
    return [cut for cut in old.tight_cuts(vertex) if cut.family in families]


def copy_basis(old: Master, vertex: Vertex, new: Master) -> None:
    """Only a hint: HiGHS mends a basis that does not quite fit."""
    if old.lp.stated.matrix.shape != new.lp.stated.matrix.shape:
        return
    (n_rows, n_columns), status, basis = new.lp.stated.matrix.shape, highspy.HighsBasisStatus, highspy.HighsBasis()
    old_rows, old_columns = vertex.basis.row_status, vertex.basis.col_status
    rows = old_rows[:n_rows] + [status.kBasic] * (len(new.lp.row_lower) - n_rows)
    columns = old_columns[:n_columns] + [status.kLower] * (len(new.lp.lower) - n_columns)
    for statuses, before, (was, now) in zip(
        (rows, columns), (old_rows, old_columns), zip(old.added(), new.added(), strict=True), strict=True
    ):
        for key, position in now.items():
            if was.get(key, len(before)) < len(before):
                statuses[position] = before[was[key]]
    basis.row_status, basis.col_status, basis.alien = rows, columns, True
    new.lp.highs.setBasis(basis)
