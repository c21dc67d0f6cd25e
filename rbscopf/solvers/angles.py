"""The intact network inside the master, so that a cut needs only the few angles of its own branches.

Over the controls alone every cut is dense. With hundreds of cuts on a large grid, these rows are the smaller model.
"""

import highspy
import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem
from rbscopf.solvers.lp import LinearProgram

KEPT = 0.04  # of the buses. With fewer the rows fill in, and with more each simplex step is longer.


class Angles:
    """A free column and an equation for each bus of the reduced network."""

    def __init__(self, lp: LinearProgram, problem: Problem, controls: Array) -> None:
        grid, basis = problem.grid, lp.highs.getBasis()
        # The last source is the constant one.
        shifts = sparse.hstack([problem.controls.shifting, problem.controls.shift[:, None]])
        injections = sparse.hstack([problem.controls.injection, -problem.demand[:, None]])
        sources = sparse.eye_array(grid.n_unknowns, grid.n_buses) @ injections + grid.flow_map.T @ shifts
        equations, unknowns = grid.block_solver.reduced(sparse.csr_array(sources.T), int(KEPT * grid.n_unknowns) + 1)
        size = equations.shape[0]
        self.columns = lp.add_columns(np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size))
        at = np.append(self.columns, controls)
        placed = sparse.csr_array((np.ones(len(at)), (np.arange(len(at)), at)), (len(at) + 1, len(lp.lower)))
        constant = np.append(np.zeros(len(at)), 1)
        self.rows = lp.add_rows(sparse.csr_array(equations @ placed), -(equations @ constant), -(equations @ constant))
        given = sparse.eye_array(len(controls) + 1, len(constant), k=size, format="csr")
        flows = grid.flow_map @ unknowns - sparse.diags_array(grid.susceptance) @ shifts @ given
        point = sparse.vstack([flows, given[: grid.n_units]], format="csr")
        # The operating point is point_map @ columns + offset.
        self.point_map, self.offset = point @ placed, point @ constant
        # The angles follow from the controls, so with them in the basis the vertex stays as it was.
        status = highspy.HighsBasisStatus
        columns = basis.col_status if basis.valid else [status.kLower] * self.columns[0]
        rows = basis.row_status if basis.valid else [status.kBasic] * self.rows[0]
        basis.col_status, basis.row_status = columns + [status.kBasic] * size, rows + [status.kLower] * size
        lp.highs.setBasis(basis)
