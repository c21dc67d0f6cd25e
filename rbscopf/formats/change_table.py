"""MATPOWER's change tables (contab_*.m) as contingency lists."""

from pathlib import Path

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.columns import Origin
from rbscopf.errors import InputError
from rbscopf.formats.matlab_script import CONSTANTS, Script
from rbscopf.formats.matpower_extras import columns

# The table and column of each kind of outage.
_OUTAGES = {"branch": ("CT_TBRCH", "BR_STATUS", "branches"), "generator": ("CT_TGEN", "GEN_STATUS", "generators")}


def read_change_table(path: Path, case: Case) -> tuple[pd.DataFrame, Origin]:
    """Probabilities are NaN if the table gives none, as those that MATPOWER ships do not."""
    script = Script(path, lambda name: True)
    source = script.variables.get(script.outputs[0] if script.outputs else "chgtab")
    if source is None:
        raise InputError(f"{path}: there is no change table. Give a file whose function returns one, as contab_*.m do.")
    rows, origin = columns(source, "contingency probability table row column change value", 7)
    element, ids = np.full(len(rows), "", object), np.zeros(len(rows), object)
    for kind, (table, column, name) in _OUTAGES.items():
        own = ((rows["table"] == CONSTANTS[table]) & (rows["column"] == CONSTANTS[column])).to_numpy()
        known = getattr(case, name)[kind].to_numpy()
        origin.refuse(
            own & ~rows["row"].isin(np.arange(1, len(known) + 1)),
            lambda row, kind=kind: f"the case has no {kind} in row {rows['row'][row]:g}. Give the table's own case.",  # type: ignore[misc]
        )
        element[own], ids[own] = kind, known[rows["row"][own].astype(int) - 1]
    to_zero = rows["change"].isin([CONSTANTS["CT_REP"], CONSTANTS["CT_REL"]]) & (rows["value"] == 0)
    origin.refuse(
        (element == "") | ~to_zero,
        lambda row: (
            "this change is not the outage of one branch or generator. Remove it, or make it a what-if scenario."
        ),
    )
    # MATPOWER takes a label's probability from its first row.
    probability = rows.groupby("contingency")["probability"].transform("first") if rows["probability"].any() else np.nan
    listed = pd.DataFrame(
        {"contingency": rows["contingency"], "element": element, "id": ids, "probability": probability}
    )
    first = ~listed.duplicated(["contingency", "element", "id"]).to_numpy()
    return listed[first], origin.only(first)
