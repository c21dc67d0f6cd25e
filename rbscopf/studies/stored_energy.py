"""What a run must know, and say, about stores and energy limits that reach beyond one window."""

from collections.abc import Callable

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import origin, shared_table
from rbscopf.errors import InputError, listing
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.budgets import Budgets
from rbscopf.formulation.resources.storage import Storage

SAMPLES = 47  # a prime, so that the sampled intervals fall on all hours of the day


def require_reachable(problem: Problem, intervals: int) -> None:
    stores = problem.resource(Storage).stores
    most = stores.filled(stores.initial, intervals)
    for s in np.flatnonzero((stores.final > most + 1e-6) & ~stores.cyclic):
        raise InputError(
            f"{origin(problem.case, 'storage').source}: storage {stores.ids[s]} must end with {stores.final[s]:g} MWh, "
            f"but can hold only {most[s]:.6g} by then. Lower its final_mwh."
        )


def assumed_value(problem_at: Callable[[int], Problem], span: range) -> float:
    """$/MWh: the mean price at which the offers meet the load, without the network, over a sample of intervals."""
    sampled = np.unique(np.linspace(span.start, span.stop - 1, SAMPLES).round().astype(int))
    return max(0.0, float(np.mean([_merit_price(problem_at(t)) for t in sampled.tolist()])))


def _merit_price(problem: Problem) -> float:
    offers = problem.offers
    if not len(offers.price):
        return 0.0
    order = np.argsort(offers.price)
    supplied = offers.pmin.sum() + offers.width[order].cumsum()
    return float(offers.price[order[min(np.searchsorted(supplied, problem.demand.sum()), len(order) - 1)]])


def value_note(problem: Problem, value: float) -> list[str]:
    stores = problem.resource(Storage).stores
    unvalued = stores.ids[np.isnan(stores.value)]
    if not len(unvalued):
        return []
    return [
        f"The run does not look ahead to its end, so the energy in storage {listing(unvalued, 3)} is assumed to be "
        f"worth {value:,.2f} $/MWh. That steers the dispatch and is no cost. "
        "Give energy_value, or use --look-ahead all."
    ]


def overdrawn(problem: Problem, used: Array | None) -> list[str]:
    """A window sees only its own least outputs, so those of later ones may pass a limit."""
    budgets = problem.resource(Budgets)
    if used is None or not (over := used > budgets.limit + 1e-4).any():
        return []
    units = shared_table(problem.case, "generators")
    ids = units["generator"].to_numpy()[units["energy_limit_mwh"] < np.inf]
    return [
        f"Generator {listing(ids[over])} passes its energy_limit_mwh by {(used - budgets.limit)[over].sum():,.6g} MWh, "
        "since it must run at its pmin. Raise the limit, or clear the run as one problem."
    ]
