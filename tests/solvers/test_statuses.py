"""A result claims only what was shown."""

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import rbscopf as rb
from rbscopf.solvers import clearing, lp, monitor
from rbscopf.solvers.small_lp import SmallProgram
from tests.support import random_case, table

Status = highspy.HighsModelStatus


def failing(monkeypatch, status, calls):
    """HiGHS reports this status on the solves whose numbers are in `calls`."""
    run, get, count = highspy.Highs.run, highspy.Highs.getModelStatus, [0]

    def counted(highs):
        count[0] += 1
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", counted)
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda highs: status if count[0] in calls else get(highs))


@pytest.mark.parametrize("status", [Status.kUnbounded, Status.kUnknown, Status.kSolveError, Status.kIterationLimit])
def test_a_failure_is_retried_and_then_reported_as_the_solvers(status, monkeypatch):
    expected = rb.solve("six-bus", kr=0.9).cost
    with monkeypatch.context() as patch:
        failing(patch, status, (2, 3))
        assert rb.solve("six-bus", kr=0.9).cost == pytest.approx(expected)
    with monkeypatch.context() as patch:
        failing(patch, status, range(2, 99))
        result = rb.solve("six-bus", kr=0.9)
        assert result.status == "stopped" and "rounding error kept HiGHS" in result.messages[0]
    failing(monkeypatch, status, range(99))
    with pytest.raises(rb.SolverError):
        rb.solve("six-bus")


def test_a_small_program_without_a_verdict_is_not_called_infeasible(monkeypatch):
    program = SmallProgram(np.ones((1, 1)), *np.array([[1.0], [0], [1], [2], [2]]))
    assert program.by_highs(lp.new_highs()) is None
    failing(monkeypatch, Status.kUnknown, range(99))
    with pytest.raises(rb.SolverError):
        program.by_highs(lp.new_highs())


@pytest.mark.parametrize("kind", ["piecewise", "sos", "logic"])
def test_extend_refuses_what_a_linear_program_cannot_hold(kind):
    def extend(model):
        model.q, model.z = pyo.Var([1, 2], bounds=(0, 300)), pyo.Var()
        if kind == "piecewise":
            model.own = pyo.Piecewise(
                model.z, model.q[1], pw_pts=[0, 50, 300], f_rule=[0, 500, 600], pw_constr_type="EQ"
            )
        elif kind == "sos":
            model.own = pyo.SOSConstraint(var=model.q, sos=1)
        else:
            model.own = pyo.BooleanVar()

    with pytest.raises(rb.InputError, match="own.*need a linear program"):
        rb.solve("six-bus", extend=extend)


def test_a_convex_piecewise_cost_is_still_taken():
    def extend(model):
        model.z = pyo.Var()
        model.own = pyo.Piecewise(model.z, model.p[1], pw_pts=[0, 50, 300], f_rule=[0, 0, 25], pw_constr_type="LB")
        model.objective.expr += model.z

    assert rb.solve("six-bus", extend=extend).cost > rb.solve("six-bus").cost


def paid_to_run():
    case = random_case(0)
    return case.replace(generators=case.generators.assign(cost_linear=-case.generators["cost_linear"]))


def test_with_losses_and_negative_prices_the_optimum_is_local_and_has_no_bound():
    result = rb.solve(paid_to_run(), marginal_losses=True, contingencies="none")
    assert result.status == "optimal" and result.lower_bound is result.summary["gap"] is None
    assert "optimum is a local one" in result.messages[0]


def test_losses_that_do_not_settle_stop_the_run(monkeypatch):
    monkeypatch.setattr(clearing, "MOST_LOSS_PASSES", 1)
    result = rb.solve(paid_to_run(), marginal_losses=True, contingencies="none")
    assert (result.status, result.summary["feasible"]) == ("stopped", False) and "did not settle" in result.messages[0]


@pytest.mark.parametrize("seed", range(5))
def test_methods_agree_on_the_reference_risk_with_losses(seed):
    case = random_case(seed, tightness=0.9)
    case = case.replace(generators=case.generators.assign(cost_linear=20, cost_quadratic=0))  # losses share the margin
    settings = {"marginal_losses": True, "threshold": 0.5, "kc": 1.1, "kr": 1}
    one, other = (rb.solve(case, method=method, **settings) for method in ("benders", "extensive"))
    assert one.objective == pytest.approx(other.objective, rel=1e-6)
    assert one.risk_reference == pytest.approx(other.risk_reference, rel=1e-4)


def test_a_joint_run_heeds_its_time_limit_while_it_is_being_stated(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(monitor.Monitor, "elapsed", property(lambda _: next(ticks)))
    day = pd.DataFrame({"time": range(1, 301), "load_scale": 0.9})
    for limit in (10, 400):
        run = rb.intervals("ieee30", series=day, kr=0.9, look_ahead="all", time_limit=limit)
        assert run.status == "stopped" and next(ticks) < limit + 10


def test_angle_limits_and_second_references_are_not_passed_over_in_silence():
    case = rb.load("ieee30")
    tight = case.replace(branches=case.branches.assign(angmin=-1, angmax=1))
    assert "angle limits of branch" in rb.solve(tight).messages[0] and "angle" not in " ".join(rb.solve(case).messages)
    twice = case.replace(buses=case.buses.assign(type=["reference"] * 2 + ["pq"] * 28))
    assert "bus 2 is taken as an ordinary bus" in " ".join(rb.solve(twice).messages)


def test_a_blank_step_is_named_on_its_own_line():
    offers = table("generator mw price", (1, None, 10), (1, 200, 12))
    with pytest.raises(rb.InputError, match="row 1: mw is empty"):
        rb.solve("six-bus", offers=offers)
