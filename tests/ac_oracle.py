"""AC power flows by PYPOWER, and the two-bus system of the PSERC report's section 4.4."""

import warnings

import numpy as np
import pytest

import rbscopf as rb
from tests.support import table


def two_bus(mw=85, mvar=36, lines=1):
    return rb.Case(
        buses=table("bus type load_mw load_mvar", (1, "reference", 0, 0), (2, "pq", mw, mvar)),
        branches=table("branch from_bus to_bus x", *((n, 1, 2, 0.1 * lines) for n in range(1, lines + 1))),
        generators=table("generator bus pmax mw vm qmin qmax", (1, 1, 999, mw, 1, -999, 999)),
    )


def pypower_case(case, branches=(), units=()):
    """Lost units are picked up in proportion to pmax."""
    b, lines, g = case.buses, case.branches, case.generators
    index = dict(zip(b["bus"], range(len(b)), strict=True))
    bus, branch, gen = np.zeros((len(b), 13)), np.zeros((len(lines), 13)), np.zeros((len(g), 21))
    bus[:, 0], bus[:, 1] = range(len(b)), b["type"].map({"pq": 1, "pv": 2, "reference": 3, "isolated": 4})
    bus[:, [2, 3, 4, 5, 7, 8]] = b[["load_mw", "load_mvar", "gs_mw", "bs_mvar", "vm", "va"]]
    branch[:, 0], branch[:, 1] = lines["from_bus"].map(index), lines["to_bus"].map(index)
    branch[:, [2, 3, 4, 8, 9]] = lines[["r", "x", "b", "tap", "shift"]]
    branch[:, 10] = lines["in_service"] & ~lines["branch"].isin(branches)
    gen[:, 0], gen[:, 1:6] = g["bus"].map(index), g[["mw", "mvar", "qmax", "qmin", "vm"]]
    gen[:, 7] = on = g["in_service"] & ~g["generator"].isin(units)
    gen[:, 1] += g["mw"][g["generator"].isin(units)].sum() * g["pmax"] * on / (g["pmax"] * on).sum()
    bus[:, 11:13], branch[:, 5], gen[:, 8:10] = b[["vmax", "vmin"]], lines["normal"], g[["pmax", "pmin"]]
    cost = np.zeros((len(g), 7))
    cost[:, [0, 3]], cost[:, 4:] = (2, 3), g[["cost_quadratic", "cost_linear", "cost_constant"]].fillna(0)
    return {"version": "2", "baseMVA": case.base_mva, "bus": bus, "gen": gen, "branch": branch, "gencost": cost}


def pypower_flow(case, q_limits=False, branches=(), units=()):
    """The solved PYPOWER case, or None."""
    api, ppc = pytest.importorskip("pypower.api"), pypower_case(case, branches, units)
    bus, gen = ppc["bus"], ppc["gen"]
    gen[:, 3:5] = gen[:, 3:5].clip(-1e6, 1e6)
    gen[bus[gen[:, 0].astype(int), 1] == 3, 3:5] = 1e6, -1e6
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # PYPOWER's own loop over limits fails under present NumPy, so its rule is applied here.
        while True:
            ppc, converged = api.runpf(ppc, api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
            gen, at = ppc["gen"], ppc["gen"][:, 0].astype(int)
            over = (
                (gen[:, 7] > 0)
                & (ppc["bus"][at, 1] == 2)
                & (np.abs(gen[:, 2] - gen[:, 2].clip(gen[:, 4], gen[:, 3])) > 1e-5)
            )
            if not (converged and q_limits and over.any()):
                return ppc if converged else None
            gen[over, 2], ppc["bus"][at[over], 1] = gen[:, 2].clip(gen[:, 4], gen[:, 3])[over], 1


def phasors(vm, degrees):
    return np.asarray(vm) * np.exp(1j * np.radians(np.asarray(degrees)))


def mva(ppc):
    return np.maximum(np.hypot(*ppc["branch"][:, 13:15].T), np.hypot(*ppc["branch"][:, 15:17].T))
