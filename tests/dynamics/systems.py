"""Small systems with dynamic models, and ways to read a run."""

import numpy as np
import pandas as pd

import rbscopf as rb
from rbscopf.case.dynamic_data import PARAMETERS
from rbscopf.case.load_data import LOAD_DEFAULTS
from rbscopf.dynamics.composite_loads import as_records
from rbscopf.dynamics.playback import Playback
from tests.support import package_file, table

# Made-up values of ordinary size, in the order of a .dyr record.
RECORDS = {
    "GENROU": "7 0.04 0.6 0.06 5 1 1.7 1.6 0.3 0.5 0.22 0.15 0.1 0.4",
    "GENSAL": "6 0.05 0.08 4 1 1.1 0.7 0.3 0.22 0.15 0.1 0.35",
    "SEXS": "0.2 5 60 0.1 -4 6",
    "SCRX": "0.25 8 70 0.06 -4 6 0 0",
    "IEEET1": "0.02 30 0.1 7 -7 0.6 0.5 0.06 0.9 0 2.5 0.08 3.4 0.3",
    "IEEEX1": "0.02 35 0.08 0.6 0.3 7 -7 1 0.5 0.07 1.1 0 2.5 0.08 3.4 0.3",
    "EXDC2": "0.02 25 0.05 0.5 0.4 7 -7 1 0.6 0.07 1.2 0 0 0 0 0",
    "ESDC2A": "0.03 40 0.06 0.4 0.2 8 -8 1 0.4 0.08 1 0 2.5 0.08 3.4 0.3",
    "EXST1": "0.02 9 -9 1 4 80 0.05 9 -8 0.05 0.02 1.2",
    "ESST3A": "0.02 0.3 -0.3 7 1 6 30 0.03 20 -20 1 4.5 0.4 7 0.08 0.02 6 5 0.4 2 0",
    "ESST4B": "0.02 4 3 3 -0.9 0.03 1 0.5 1.2 -0.9 0.2 6 0.1 8 0.08 0.02 0",
    "TGOV1": "0.05 0.4 3 0 2 6 0.3",
    "IEEEG1": "0 0 20 0.2 0.05 0.15 0.5 -0.5 3 0 0.25 0.3 0 6 0.3 0 0.5 0.4 0 0 0 0",
    "HYGOV": "0.05 0.4 6 0.05 0.3 0.2 3 0 1.2 1.1 0.4 0.08",
    "IEEEST": "1 0 0.02 0.0004 0.03 0 0.01 0.0002 0.2 0.05 0.3 0.06 5 5 6 0.1 -0.1 0 0",
    "ST2CUT": "1 0 3 0 5 -0.2 0.03 0.05 4 4 0.2 0.05 0.25 0.06 0.1 0.3 0.1 -0.1 0 0",
}
ANDES_FILES = {
    "kundur_gencls": "kundur/kundur",
    "kundur_full": "kundur/kundur",
    "wecc_gencls": "wecc/wecc",
    "wecc_full": "wecc/wecc",
    "npcc_full": "npcc/npcc",
    "ieee14": "ieee14/ieee14",
    "N44_BC": "nordic44/N44_BC",
}
THESIS = {"clear": "10cycles", "duration": 2, "faults": "5-7,7-8", "jobs": 1}


def values_of(model, **changes):
    return dict(zip(PARAMETERS[model], map(float, RECORDS[model].split()), strict=True)) | changes


def nine_bus_with(*models, **changes):
    """Unit 2 has these models, on a base of 200 MVA. The changes are to the last."""
    case = rb.load("wscc9")
    rows = [{"generator": "2-1", "model": model, **values_of(model)} for model in models]
    rows[0]["mbase"] = 200
    rows[-1] |= changes
    return case.replace(dynamics=pd.DataFrame([*case.dynamics.iloc[[0, 2], :].to_dict("records"), *rows]))


def thesis_market():
    """Unit 2 may give up to 230 MW against unit 1, and unit 3 is fixed."""
    case = rb.load("wscc9")
    return case.replace(generators=case.generators.assign(pmin=[0, 10, 85], pmax=[250, 230, 85]))


def infinite_bus(mw=90.0, inertia=4.0):
    """One machine behind 0.3 and two lines of 0.5 per unit, with no loss."""
    return rb.Case(
        buses=table("bus type load_mw load_mvar", (1, "pv", 0, 0), (2, "reference", 0, 0)),
        branches=table("branch from_bus to_bus x", (1, 1, 2, 0.5), (2, 1, 2, 0.5)),
        generators=table("generator bus pmin pmax mw vm", (1, 1, 0, 200, mw, 1.0), (2, 2, -900, 900, -mw, 1.0)),
        dynamics=table("generator model h d x_source", (1, "GENCLS", inertia, 0, 0.3), (2, "GENCLS", 0, 0, 0)),
    )


def andes_case(name):
    raw = package_file("andes", "cases", f"{ANDES_FILES[name]}.raw")
    return {"case": raw, "dyr": raw.with_name(f"{name}.dyr")}


def curves(study, quantity, element="generator"):
    rows = study.trajectories[study.trajectories["element"] == element]
    return rows.pivot(index="time", columns="id", values=quantity)


def widest(study, *times):
    angles = curves(study, "angle")
    return np.interp(times, angles.index, angles.max(axis=1) - angles.min(axis=1))


def load_of(**changes):
    """A composite load with only the shares that are given."""
    nothing = dict.fromkeys(("share_a", "share_b", "share_c", "share_d"), 0.0)
    return LOAD_DEFAULTS | nothing | changes


def played(times, vm, load, power=1 + 0.4j):
    return Playback(times, vm, 60).power(as_records(pd.DataFrame([load]), 60), power)
