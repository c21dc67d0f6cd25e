"""Every hand-written derivative, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from rbscopf.case.options import CheckOptions
from rbscopf.formulation import prepare
from rbscopf.formulation.ac_states import AcStates
from rbscopf.formulation.levers import Levers
from rbscopf.network.ac_slopes import Linearised, Lineariser
from rbscopf.solvers.ac.actions import equipment
from rbscopf.solvers.ac.clearing import AcClearing
from rbscopf.solvers.ac.mending import Means, Mending, Trouble
from rbscopf.solvers.ac.program import Functions
from rbscopf.solvers.monitor import Monitor
from tests.ac.cases import ac_market


def solved(case, **settings):
    problem = prepare(case, **settings)
    return AcClearing(problem, CheckOptions(), Monitor(problem.settings)).solve().solution.dispatch


@pytest.mark.parametrize("seed", range(3))
def test_a_program_s_jacobian_and_hessian(seed):
    case, rng = ac_market(seed), np.random.default_rng(seed)
    branches = case.branches.assign(tap_min=0.9, tap_max=1.1, g_from=0.01, b_to=0.02)
    case = case.replace(branches=branches, buses=case.buses.assign(bs_min_mvar=-5, bs_max_mvar=9))
    dispatch = solved(case, contingencies="none")
    states, problem = AcStates(dispatch, CheckOptions()), dispatch.problem
    ac, size = states.flow.ac, problem.grid.n_buses
    means = Means(problem, ac, (states.low, states.high), equipment(dispatch, ac), np.full((3, size), 1 / 3))
    limits = problem.offers.pmin / 100, problem.offers.pmax / 100, np.full(problem.grid.n_units, 0.1)
    trouble = Trouble(
        states.loading,
        problem.complex_load / 100,
        *limits,
        problem.normal_limit / 100,
        states.intact.x,
        states.intact.held,
    )
    program = Mending(means, trouble, True).program
    program.add_curvature(np.arange(2), np.array([[2.0, 1], [1, 3]]), np.ones(2))
    functions, shape = Functions(program, 0.7), (len(program.row_low), len(program.start))
    x, duals = program.start + rng.uniform(0, 0.02, shape[1]), rng.normal(size=shape[0])

    def jacobian(x):
        return sparse.coo_array((functions.jacobian(x), functions.jacobianstructure()), shape)

    def slope(x):
        return 0.3 * functions.gradient(x) + duals @ jacobian(x)

    lower = sparse.coo_array(
        (functions.hessian(x, duals, 0.3), functions.hessianstructure()), (shape[1],) * 2
    ).toarray()
    for step in 1e-6 * rng.normal(size=(3, shape[1])):
        for function, exact in (
            (functions.objective, functions.gradient(x)),
            (functions.constraints, jacobian(x)),
            (slope, lower + np.tril(lower, -1).T),
        ):
            np.testing.assert_allclose(
                (function(x + step) - function(x - step)) / 2, exact @ step, rtol=1e-5, atol=1e-10
            )


@pytest.mark.parametrize("seed", range(3))
def test_a_state_s_slopes_and_curvature_by_every_lever(seed):
    case, rng = ac_market(seed), np.random.default_rng(seed)
    dispatch, options = solved(case, contingencies="none"), CheckOptions(q_limits=False)
    dispatch = replace(dispatch, problem=prepare(case))
    dispatch.values[dispatch.problem.controls.span["shed"]] = 1
    states = AcStates(dispatch, options)
    levers = Levers(dispatch.problem, states.flow.ac)
    network = Lineariser(states.flow.ac, levers.shifters)

    def measures(k, step):
        vm, mvar = dispatch.set_points.vm.copy(), dispatch.set_points.mvar.copy()
        vm[levers.regulating] += step[levers.voltages]
        mvar[levers.steady] += 100 * step[levers.voltages.stop :]
        values, chosen = (
            dispatch.values + 100 * step[: levers.voltages.start],
            replace(dispatch.set_points, vm=vm, mvar=mvar),
        )
        return network.measures.of(AcStates(replace(dispatch, values=values, set_points=chosen), options).after(k)[1])

    for k in range(-1, len(states.listed)):
        state, step = states.after(k)[1], 1e-4 * rng.normal(size=levers.size)
        weights = rng.normal(size=network.measures.size)
        size, _, angle, *_ = network.measures.split(weights)
        size *= np.abs(state.ends).ravel() > 0.05  # the size of a flow has a corner at zero
        angle *= state.equations.alive.all()
        linearised = Linearised(network, state)
        below, middle, above = (weights @ measures(k, sign * step) for sign in (-1, 0, 1))
        gradient = levers.gradient(state, linearised.slopes(weights[None]))[0]
        assert (above - below) / 2 == pytest.approx(gradient @ step, rel=1e-3)
        step[dispatch.problem.controls.span["shed"]] = 0  # curvature leaves out how shedding and voltage interact
        below, above = (weights @ measures(k, sign * step / 3) for sign in (-1, 1))
        curvature = linearised.curvature(weights, *levers.directions(state, np.arange(levers.size)))
        assert above + below - 2 * middle == pytest.approx(step @ curvature @ step / 9, rel=0.03, abs=1e-8)
