"""The extensive form: a master that holds every row from the start, and so needs no cut."""

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.errors import InputError
from rbscopf.formulation.algebra import Block
from rbscopf.formulation.flows import add_contingency_flows, add_flow_limits, add_intact_flows, add_moves
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.risk import add_severity, severity_lines
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.lp import LinearProgram, Vertex
from rbscopf.solvers.master import MARKET, SLACKS, TOTALS, Master, Part

MOST_PAIRS = 1_000_000  # each takes several kilobytes in Pyomo and HiGHS


class ExtensiveMaster(Master):
    complete = True

    @staticmethod
    def parts(problem: Problem) -> list[Part]:
        pairs = problem.grid.n_branches * problem.system.outages.count
        if pairs > MOST_PAIRS:
            raise InputError(
                f"--method extensive would state {pairs:,} post-contingency flows, and its limit is "
                f"{MOST_PAIRS:,}. Use --method benders, which reaches the same optimum."
            )
        return [*MARKET, add_intact_flows, add_moves, add_contingency_flows, add_flow_limits, add_severity, *TOTALS]

    def __init__(self, lp: LinearProgram, block: Block, problem: Problem, interval: int) -> None:
        super().__init__(lp, block, problem, interval)
        for family in SLACKS:
            slacks = block.component(f"{family}_overload")
            self._own[family] = dict(zip(slacks, lp.index(slacks.values()).tolist(), strict=True))

    def security_multipliers(self, vertex: Vertex) -> tuple[Pairs, Array, Pairs]:
        block = self.block

        def prices(rows: Block) -> Array:
            return -vertex.duals[self.lp.index(rows.values())]

        state, branch, sign = np.array(list(block.flow_limit), int).reshape(-1, 3).T
        limits = Pairs(branch, state, sign * prices(block.flow_limit))
        state, branch, piece, sign = np.array(list(block.severity_piece), int).reshape(-1, 4).T
        slope = severity_lines(self.problem)[0][(state == INTACT).astype(int), branch, piece]
        risk = Pairs(branch, state, sign * slope * prices(block.severity_piece))
        gate, sign = np.array(list(block.gate_limit), int).reshape(-1, 2).T
        gates = totals(gate, sign * prices(block.gate_limit), len(self.problem.gates.ids))
        return limits[limits.value != 0], gates, risk[risk.value != 0]
