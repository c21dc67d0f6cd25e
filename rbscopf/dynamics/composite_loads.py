"""Which buses have a composite load, and with what parameters."""

from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import origin
from rbscopf.case.columns import Origin, label
from rbscopf.case.load_data import LOAD_DEFAULTS, REGIONS, SHARES, USUAL_REGION
from rbscopf.dynamics.models.base import Record, layouts, records
from rbscopf.dynamics.models.composite import CompositeLoad, motor_constants, steady_slip
from rbscopf.errors import all_faults
from rbscopf.formulation.problem import Problem

LOW_VOLTAGE = 0.9  # per unit; a motor must carry its load at this
_RISING = ("v_contactor_off v_contactor_on", "v_electronic_off v_electronic_on", "heat_first heat_last")


def completed(rows: pd.DataFrame) -> pd.DataFrame:
    """A blank share is that of the row's region. A row that gives shares and no region has only those."""
    filled = rows[list(LOAD_DEFAULTS)].astype(float)
    has_shares = filled[[*SHARES, "share_electronic"]].notna().any(axis=1)
    for at, region in rows["region"].items():
        usual = dict.fromkeys(SHARES, 0.0) if has_shares[at] and not region else REGIONS[region or USUAL_REGION]
        filled.loc[at] = filled.loc[at].fillna(LOAD_DEFAULTS | usual)
    return filled


def as_records(filled: pd.DataFrame, frequency: float) -> Record:
    p = records(layouts(CompositeLoad)[0], len(filled))
    for name in LOAD_DEFAULTS:
        p[name] = filled[name]
    p.w0 = 2 * np.pi * frequency
    return p


def check_loads(p: Record, source: Origin) -> None:
    def refuse(bad: Any, problem: str) -> None:
        source.refuse(bad, lambda row: problem)

    with all_faults():
        total = sum(p[name] for name in (*SHARES, "share_electronic"))
        refuse(total > 1 + 1e-6, "the shares sum to more than 1. Give them as fractions, not percentages.")
        for name in CompositeLoad.positive.split():
            refuse(p[name] <= 0, f"{name} must be above 0.")
        for low, high in map(str.split, _RISING):
            refuse(p[low] >= p[high], f"{low} must be below {high}.")
        for name in ("pf", "v_break"):
            refuse(p[name] >= 1, f"{name} must be below 1.")
        refuse(p.restart_share > 1, "restart_share must be at most 1.")
        for motor in "abc":
            refuse(
                sum(p[f"t{n}_{motor}"] for n in range(3)) <= 0, f"motor {motor} has no load torque. Give t2_{motor}."
            )
    carries = steady_slip(*motor_constants(p)[:2], p.loading[:, None] / LOW_VOLTAGE**2)[1]
    refuse(~carries.all(axis=1), f"a motor would stall at {LOW_VOLTAGE:g} per unit. Lower loading, or its reactances.")


def composite_loads(problem: Problem, frequency: float) -> tuple[Array, Record]:
    """The buses that have one, and its parameters there. A bus's row comes before its zone's, its area's and all."""
    rows, source = problem.case.composite_loads, origin(problem.case, "composite_loads")
    p = as_records(completed(rows), frequency)
    check_loads(p, source)
    buses = problem.case.buses
    chosen = np.full(len(buses), -1)
    for element in ("all", "area", "zone", "bus"):
        own = (rows["element"] == element).to_numpy()
        if element == "all":
            chosen[:] = np.flatnonzero(own)[-1] if own.any() else -1
        elif own.any():
            names, ids = buses[element].map(label), rows["id"].map(label)
            source.refuse(
                own & ~ids.isin(names),
                lambda row: f"the case has no {rows['element'][row]} {rows['id'][row]}. Correct the id.",
            )
            chosen = (
                names.map(dict(zip(ids[own], np.flatnonzero(own), strict=True))).fillna(pd.Series(chosen)).to_numpy(int)
            )
    chosen = chosen[problem.grid.bus_rows]
    at = np.flatnonzero((chosen >= 0) & (problem.complex_load.real > 0))
    return at, p[chosen[at]]
