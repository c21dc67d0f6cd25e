"""An AC dispatch and its multipliers as a Solution, which holds no solver."""

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.formulation.ac_states import MeasurePrices
from rbscopf.network.ac_slopes import Lineariser
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import NO_PAIRS, Pairs, join
from rbscopf.solvers.ac.descent import BINDING, Iterate
from rbscopf.solvers.ac.model import Aim
from rbscopf.solvers.ac.survey import Survey
from rbscopf.solvers.exposure import Exposure
from rbscopf.solvers.solution import AcMultipliers, InAc, Multipliers, Solution


def solution_of(found: Iterate, aim: Aim, feasible: bool) -> Solution:
    """`aim` is the user's own, without the steep prices that stand in for hard limits."""
    survey, market, x = found.survey, found.model.intact.market, found.point.x
    limits, dispatch = survey.limits, survey.states.dispatch
    assert dispatch.set_points
    in_ac = InAc(
        found.model.intact.options,
        dispatch.set_points,
        survey.intact.ends * limits.problem.grid.base_mva,
        limits,
        survey.stressed[~limits.is_flow[survey.stressed.branch]],
        survey.slack * ~limits.is_flow,
        Pairs(limits.item[survey.unmonitored.branch], survey.unmonitored.state, survey.unmonitored.value),
        np.sort(survey.absent),
        found.held_back,
    )
    money = found.cost + aim.penalties(survey), found.cost, market.added_cost(x)
    return Solution(
        limits.problem,
        dispatch.values,
        exposure_of(survey),
        *money,
        feasible,
        market.variables(x),
        _multipliers(found),
        ac=in_ac,
    )


def exposure_of(survey: Survey) -> Exposure:
    """A flow that passes its limit by no more than rounding is at it."""
    limits, count = survey.limits, survey.limits.problem.grid.n_branches
    is_flow = limits.is_flow[survey.stressed.branch]
    flows, limit = survey.stressed[is_flow], limits.of(survey.stressed)[is_flow]
    mva = np.where(flows.value > limit + survey.rounding[flows.branch], flows.value, np.minimum(flows.value, limit))
    moves = []
    for k, mw in survey.states.dispatch.moves.items():
        units = np.flatnonzero(mw)
        moves.append(Pairs(units, np.full(len(units), k), mw[units]))
    stressed, (outage, intact) = Pairs(limits.item[flows.branch], flows.state, mva), survey.slack[:, :count]
    figures = survey.severity[is_flow], survey.risk, survey.total_severity, intact, outage, survey.gate_slack
    return Exposure(stressed, *figures, join(moves), survey.through)


def _multipliers(found: Iterate) -> Multipliers:
    model, security, point, grid = found.model, found.security, found.point, found.model.limits.problem.grid
    measures, market = _measure_prices(found), model.intact.market
    ac = _by_bus(found, measures)
    units = ac.price.real[grid.unit_bus] - ac.spared.sum(axis=0) - market.burden(point.duals)
    risk_price = 0.0
    if security:
        units, risk_price = units - security.room_prices(point), security.risk_price(point)
    limits, risk = (
        _by_branch(measures.by_component[name], grid.n_branches, grid.base_mva) for name in ("congestion", "risk")
    )
    if risk_price < BINDING * model.limits.risk_scale:
        risk_price = 0.0
    energy = ac.price.real[grid.reference]
    return Multipliers(energy, limits, measures.gates, risk, NO_PAIRS, units, risk_price, market.duals(point.duals), ac)


def _by_branch(prices: Pairs, count: int, base: float) -> Pairs:
    prices = prices[prices.branch < 2 * count]
    return Pairs(prices.branch % count, prices.state, prices.value / base).summed()


def _measure_prices(found: Iterate) -> MeasurePrices:
    """An interior point leaves a tiny multiplier on every row, which is no price."""
    base, states, prices, pieces = found.model.base, found.survey.states, {}, []
    for name, own in found.prices().items():
        own = own.summed()
        prices[name] = own[np.abs(own.value) > BINDING * base * (1e-3 if name == "risk" else 1)]
    if np.abs(prices["risk"].value).sum() < 100 * BINDING * base:
        prices["risk"] = NO_PAIRS
    for name, own in prices.items():
        prices[name] = own[~np.isin(own.state, found.survey.absent)]
    for k in np.setdiff1d(join(prices.values()).state, INTACT).tolist():
        state = states.after(k)[1]
        assert state and found.security
        buses = np.flatnonzero(state.held != found.security.held[k])
        pieces.append(Pairs(buses, np.full(len(buses), k), found.security.held[k][buses]))
    gates = found.model.gate_prices(found.point)
    return MeasurePrices(prices, np.where(np.abs(gates) > BINDING, gates, 0), join(pieces))


def _by_bus(found: Iterate, measures: MeasurePrices) -> AcMultipliers:
    """The intact balances price load in that state. Each other state adds its prices times their sensitivities."""
    model, states, grid = found.model, found.survey.states, found.model.limits.problem.grid
    network, duals = Lineariser(states.flow.ac, model.intact.levers.shifters), found.point.duals
    price = (
        np.where(model.state.alive, duals[model.state.active] + 1j * duals[model.state.reactive], np.nan) / model.base
    )
    parts, spared = (np.zeros((len(measures.by_component), size)) for size in (grid.n_buses, grid.n_units))
    delivery: Array = np.ones(grid.n_buses)
    for k in np.union1d(join(measures.by_component.values()).state, INTACT).tolist():
        linearised = measures.linearised(states, network, k)
        rows = [own[own.state == k] for own in measures.by_component.values()]
        weights = np.array([totals(own.branch, own.value, network.measures.size) for own in rows])
        if k == INTACT:
            weights[0] += measures.gates @ model.limits.gate_measures()[0]
            delivery = linearised.delivery()
        added = -linearised.slopes(weights).power / model.base  # load is a negative injection
        parts += added.real
        if k != INTACT:
            price += added.sum(axis=0)
            spared += added.real[:, grid.unit_bus] * (states.loading.running & ~linearised.state.loading.running)
    return AcMultipliers(price, delivery, parts, spared, measures)
