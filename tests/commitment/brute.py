"""Tiny random commitments, and their optimum by trying every schedule."""

import itertools

import numpy as np
import pandas as pd

import rbscopf as rb
from tests.support import random_case, table


def tiny(seed, units=3, hours=4, ramps=False):
    rng = np.random.default_rng(seed)
    case = random_case(seed, buses=5, extra=3, units=units, tightness=0.8)
    own = case.generators
    own["pmax"] *= 1.2
    own["pmin"], own["cost_constant"] = own["pmax"] * rng.uniform(0.1, 0.3, units), rng.uniform(0, 600, units)
    own["min_up_hours"], own["min_down_hours"] = rng.choice([0, 1, 2, 2.5], (2, units))
    own["initial_hours"] = rng.choice([-3, -1, 1, 2, np.nan], units)
    own["shutdown_cost"], own["startup_cost"] = rng.uniform(0, 100, units), rng.uniform(0, 500, units) * (own.index > 0)
    if ramps:
        own["ramp_mw_per_min"], own["ramp_down_mw_per_min"] = (
            own["pmax"].to_numpy() * rng.uniform(0.2, 0.6, (2, units)) / 60
        )
        own["startup_mw"], own["shutdown_mw"] = own["pmax"].to_numpy() * rng.uniform(0.3, 1.1, (2, units))
        own["initial_mw"] = own["pmax"] * rng.uniform(0.3, 0.8, units)
    return case.replace(
        generators=own,
        startup_costs=table("generator hours_off cost", (1, 1, 40), (1, 2, 200), (1, 4, 900)),
        series=pd.DataFrame({"time": 1 + np.arange(hours), "load_scale": rng.uniform(0.25, 1.1, hours)}),
        settings={"voll": 300},
    )


def switching(case, g, on):
    """What one unit's schedule pays for starts and stops, or None if it breaks a least time."""
    unit, steps = case.generators.iloc[g], case.startup_costs.query(f"generator == {g + 1}")
    hours = np.inf if np.isnan(unit.initial_hours) else unit.initial_hours
    state, since, paid = hours > 0, abs(hours), 0
    for now in on:
        if now != state:
            if since < (unit.min_up_hours if state else unit.min_down_hours):
                return None
            starting = max([unit.startup_cost, *steps["cost"][:1], *steps["cost"][steps["hours_off"] <= since]])
            paid += unit.shutdown_cost if state else starting
            state, since = now, 0
        since += 1
    return paid


def schedules(case):
    """Each allowed schedule, by unit and hour, with the cost of its starts and stops."""
    every = list(itertools.product((False, True), repeat=len(case.series)))
    allowed = [
        [(on, paid) for on in every if (paid := switching(case, g, on)) is not None] for g in case.generators.index
    ]
    for choice in itertools.product(*allowed):
        yield np.array([on for on, _ in choice]), sum(paid for _, paid in choice)


def by_hours(case, **settings):
    """Without ramps, each hour is a `solve` of its own."""
    known = {}

    def hour(t, on):
        if (t, *on) not in known:
            units = case.generators.assign(committed=on)
            objective = rb.solve(case.replace(generators=units), at=t + 1, **settings).objective
            known[t, *on] = np.inf if objective is None else objective
        return known[t, *on]

    return min(paid + sum(hour(t, own) for t, own in enumerate(on.T)) for on, paid in schedules(case))


def on_one_bus(case):
    """With ramps, by a linear program that is written out here. Costs are linear, and there is no network."""
    from scipy.optimize import linprog

    units, best = case.generators, np.inf
    load = case.series["load_scale"].to_numpy() * case.buses["load_mw"].sum() + case.buses["gs_mw"].sum()
    size, hours = len(units), len(load)
    cost = np.append(np.repeat(units["cost_linear"], hours), np.full(hours, 300))
    for on, paid in schedules(case):
        low, high = (units[[name]].to_numpy() * on for name in ("pmin", "pmax"))
        rows, limits = [], []
        for g, unit in enumerate(units.itertuples()):
            was_on = not unit.initial_hours < 0
            if was_on and on[g, 0]:
                high[g, 0] = min(high[g, 0], unit.initial_mw + 60 * unit.ramp_mw_per_min)
                low[g, 0] = max(low[g, 0], unit.initial_mw - 60 * unit.ramp_down_mw_per_min)
            if was_on and not on[g, 0] and unit.initial_mw > unit.shutdown_mw:
                paid = np.inf
            for t, (before, now) in enumerate(itertools.pairwise([was_on, *on[g]])):
                if now and not before:
                    high[g, t] = min(high[g, t], unit.startup_mw)
                if t and before and not now:
                    high[g, t - 1] = min(high[g, t - 1], unit.shutdown_mw)
                if t and before and now:
                    step = np.eye(len(cost))[g * hours + t] - np.eye(len(cost))[g * hours + t - 1]
                    rows += [step, -step]
                    limits += [60 * unit.ramp_mw_per_min, 60 * unit.ramp_down_mw_per_min]
        bounds = [*zip(low.ravel(), high.ravel(), strict=True), *[(0, None)] * hours]
        found = linprog(cost, rows or None, limits or None, np.tile(np.eye(hours), size + 1), load, bounds)
        if found.success:
            best = min(best, found.fun + paid + units["cost_constant"] @ on.sum(axis=1))
    return best


def assert_verified(case, run, folder):
    run.save(folder)
    assert rb.verify(case, folder).query("not ok").to_dict("records") == []
