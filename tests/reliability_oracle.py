"""A system small enough to list: every state's LP by SciPy, and the whole Markov chain by dense algebra."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import rbscopf as rb
from tests.support import table

LINES = [(0, 1, 0.1, 70), (0, 2, 0.2, 60), (1, 2, 0.1, 45), (2, 3, 0.1, 50)]
LOAD, UNITS = np.array([0, 60, 40, 15.0]), [(0, 120), (3, 80)]
LEVELS, LEVEL_HOURS, SPELLS = [(1.0, 0.3), (0.6, 0.7)], 12, (150, 6)

CASE = rb.Case(
    buses=pd.DataFrame({"bus": range(4), "load_mw": LOAD}),
    branches=table("from_bus to_bus x normal", *LINES).assign(branch=range(4)),
    generators=table("bus pmax", *UNITS).assign(generator=range(2)),
)
INPUTS = {
    "outages": table(
        "element id failures_per_year repair_hours deratings_per_year derated_hours derated_mw "
        "region adverse_failures_per_year adverse_repair_hours",
        ("generator", 0, 8, 40, 12, 30, 50, None, None, None),
        ("generator", 1, 10, 50, None, None, None, None, None, None),
        ("branch", 0, 6, 20, None, None, None, "north", 300, 40),
        ("branch", 1, 4, 30, None, None, None, "north", 200, None),
        ("branch", 3, 5, 25, None, None, None, None, None, None),
    ),
    "groups": table(
        "group element id failures_per_year repair_hours", ("tower", "branch", 1, 2, 35), ("tower", "branch", 2, 2, 35)
    ),
    "weather": table("region normal_hours adverse_hours", ("north", *SPELLS)),
    "load_levels": table("load_scale probability", *LEVELS),
    "level_hours": LEVEL_HOURS,
}


def least_cut(supply, load, lines, weights=1):
    """MW cut by bus, for lines of (start, end, x, rating)."""
    n = len(load)
    incidence = np.array([np.eye(n)[a] - np.eye(n)[b] for a, b, *_ in lines]).reshape(-1, n)
    flows = np.hstack([np.zeros((len(lines), 2 * n)), incidence / np.array([line[2] for line in lines])[:, None]])
    balance = np.hstack([np.eye(n), np.eye(n), -incidence.T @ flows[:, 2 * n :]])
    bounds, ratings = [(0, mw) for mw in (*supply, *load)] + [(None, None)] * n, [line[3] for line in lines]
    cost = np.concatenate([np.zeros(n), np.ones(n) * weights, np.zeros(n)])
    return linprog(cost, np.vstack([flows, -flows]), 2 * ratings, balance, load, bounds).x[n : 2 * n]


@cache
def _cut(big, small, out, level):
    lines = [line for i, line in enumerate(LINES) if i not in out]
    return least_cut([(120, 0, 70)[big], 0, 0, 80 * (1 - small)], LOAD * LEVELS[level][0], lines).sum()


def _moves(state):
    """(position, new value, rate per hour) of each transition."""
    big, small, first, second, spur, tower, weather, level = state
    yield from [(0, 1, 8 / 8760), (0, 2, 12 / 8760)] if big == 0 else [(0, 0, 1 / (40, 30)[big - 1])]
    rates = [(10, 50), ((6, 300)[weather], (20, 40)[weather]), ((4, 200)[weather], 30), (5, 25), (2, 35)]
    for i, (down, (failures, hours)) in enumerate(zip((small, first, second, spur, tower), rates, strict=True), 1):
        yield i, 1 - down, 1 / hours if down else failures / 8760
    yield 6, 1 - weather, 1 / SPELLS[weather]
    yield 7, 1 - level, LEVELS[1 - level][1] / LEVEL_HOURS


@cache
def listed():
    """The exact lolp, edns_mw and frequency, and the EDNS that the spur's outages cause."""
    states = list(product(range(3), *[range(2)] * 7))
    index, rates = {state: i for i, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for state in states:
        for at, value, rate in _moves(state):
            rates[index[state], index[(*state[:at], value, *state[at + 1 :])]] = rate
    chain = np.vstack([(rates - np.diag(rates.sum(axis=1))).T[1:], np.ones(len(states))])
    p = np.linalg.solve(chain, np.eye(len(states))[-1])
    out = [frozenset({0} if s[2] else ()) | {*[1] * s[3], *[3] * s[4], *[1, 2] * s[5]} for s in states]
    cut = np.array([_cut(s[0], s[1], lost, s[7]) for s, lost in zip(states, out, strict=True)])
    lost, up = cut > 1e-6, np.array([s[4] == 0 for s in states])
    indices = {"lolp": p @ lost, "edns_mw": p @ cut, "frequency": 8760 * p[lost] @ rates[lost][:, ~lost].sum(axis=1)}
    return indices, p @ cut - p[up] @ cut[up] / p[up].sum()
