"""The extensive form: a master that holds every row from the start, and so needs no cut."""

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.errors import InputError
from rbscopf.formulation.algebra import Block
from rbscopf.formulation.dispatch import add_balance, add_losses, add_offers
from rbscopf.formulation.flows import add_contingency_flows, add_flow_limits, add_intact_flows, add_moves
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.reserves import add_reserves
from rbscopf.formulation.risk import add_risk, add_severity, add_total, severity_lines
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.lp import LinearProgram, Vertex
from rbscopf.solvers.master import SLACKS, Master

MOST_PAIRS = 1_000_000  # each takes several kilobytes in Pyomo and HiGHS


class ExtensiveMaster(Master):
    complete = True

    @staticmethod
    def state(block: Block, problem: Problem) -> None:
        pairs = problem.grid.n_branches * problem.system.outages.count
        if pairs > MOST_PAIRS:
            raise InputError(
                f"--method extensive would state {pairs:,} post-contingency flows, and its limit is "
                f"{MOST_PAIRS:,}. Use --method benders, which reaches the same optimum."
            )
        add_offers(block, problem, chords_only=True)
        add_balance(block, problem)
        add_losses(block, problem)
        add_reserves(block, problem)
        add_intact_flows(block, problem)
        add_moves(block, problem)
        add_contingency_flows(block, problem)
        add_flow_limits(block, problem)
        add_severity(block, problem)
        add_risk(block, problem)
        add_total(block, problem.total_severity)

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
