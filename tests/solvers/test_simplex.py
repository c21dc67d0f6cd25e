import numpy as np
import pytest
from scipy.optimize import linprog

from rbscopf.solvers import simplex
from rbscopf.solvers.lp import new_highs
from rbscopf.solvers.small_lp import SmallProgram


def random_program(rng):
    """Whole numbers make ties, and zero costs make degenerate steps."""
    rows, columns = rng.integers(1, 9), rng.integers(2, 40)
    matrix = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.8)
    if rng.random() < 0.5:
        matrix = matrix.round()
    cost = rng.integers(0, 4, columns) * (rng.random(columns) < rng.random())
    least = -1.0 * rng.integers(0, 3, columns)
    most = np.where((cost > 0) & (rng.random(columns) < 0.2), np.inf, least + rng.integers(0, 4, columns))
    upper = rng.normal(size=rows) * 4
    return SmallProgram(matrix, 1.0 * cost, least, most, upper - rng.choice([0, 2, np.inf], rows), upper)


def least_cost(program):
    both, sides = np.vstack([program.matrix, -program.matrix]), np.append(program.upper, -program.lower)
    finite = np.isfinite(sides)
    return linprog(program.cost, both[finite], sides[finite], bounds=np.column_stack([program.least, program.most])).fun


def dual_bound(program, duals):
    reduced = (program.cost - duals @ program.matrix).round(9)
    on_rows = np.where(duals.round(9) > 0, program.lower, np.where(duals.round(9) < 0, program.upper, 0))
    return duals @ on_rows + reduced @ np.where(reduced < 0, program.most, program.least)


def test_cold_and_warm_optima_are_scipy_s_and_their_duals_prove_them(monkeypatch):
    rng, highs, optima, undecided = np.random.default_rng(0), new_highs(), 0, []
    by_highs = SmallProgram.by_highs
    monkeypatch.setattr(SmallProgram, "by_highs", lambda *given: undecided.append(1) or by_highs(*given))
    for _ in range(150):
        whole, corner = random_program(rng), None
        part = whole._replace(matrix=whole.matrix[:-1], lower=whole.lower[:-1], upper=whole.upper[:-1])
        shifted = whole._replace(lower=whole.lower + 1, upper=whole.upper + 1)
        for program in [part] * (len(part.upper) > 0) + [whole, shifted, shifted._replace(cost=whole.cost**2)]:
            found, expected = program.solve(highs, corner), least_cost(program)
            assert (found is None) == (expected is None)
            if found:
                corner, optima, activity = found, optima + 1, program.matrix @ found.values
                assert program.cost @ found.values == pytest.approx(expected, abs=1e-7)
                assert dual_bound(program, found.duals) == pytest.approx(expected, abs=1e-6)
                assert (activity <= program.upper + 1e-8).all() and (activity >= program.lower - 1e-8).all()
                assert (found.values <= program.most + 1e-8).all() and (found.values >= program.least - 1e-8).all()
    assert 300 < optima < 550
    assert len(undecided) < 10


def test_what_the_compiled_steps_leave_undecided_goes_to_highs():
    """They start with each variable at its cheaper bound, and here that is infinite."""
    program = SmallProgram(np.ones((1, 1)), *np.array([[-1.0], [0], [np.inf], [0], [2]]))
    assert simplex.simplex(*program, np.zeros(0, np.int64), np.zeros(0))[0] == simplex.UNDECIDED
    assert program.solve(new_highs()).values == [2]
