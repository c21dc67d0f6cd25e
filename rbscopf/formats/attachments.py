"""The files that settings name, taken into the case."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case, notes
from rbscopf.case.case import origin as origin_of
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.columns import Origin, conform, positions
from rbscopf.case.load_data import REGIONS
from rbscopf.case.proxy import proxy_probability
from rbscopf.case.schema import NAN, OUTAGE_LISTS, TABLES, Column, Table
from rbscopf.case.series import Series, is_remark
from rbscopf.case.times import check_spacing, parse_times
from rbscopf.errors import InputError, suggestion
from rbscopf.formats.change_table import read_change_table
from rbscopf.formats.psse.costs import with_rop
from rbscopf.formats.psse.dyr import read_dyr
from rbscopf.formats.psse.lists import read_con, read_mon
from rbscopf.formats.table import read_table

OFFERS = Table(
    "offers",
    ("generator", "mw"),
    (Column("generator", "id"), *(Column(name, default=NAN) for name in ("mw", "price", *POLYNOMIAL))),
)
EMISSIONS = Table("emissions", ("generator",), (Column("generator", "id"), Column("emission_rate")))
_SCHEMAS = {name: TABLES[name] for name in ("contingencies", "outages", "series", "hubs")}
_SCHEMAS |= {"commitment": TABLES["series"], "offers": OFFERS, "monitor": TABLES["monitored"], "emissions": EMISSIONS}
_SCHEMAS |= {
    "dyr": TABLES["dynamics"],
    "composite_load": TABLES["composite_loads"],
    "stability_limits": TABLES["stability_limits"],
}


def attach(case: Case, setting: str, source: pd.DataFrame | Path) -> Case:
    said, table = list(notes(case)), _SCHEMAS[setting]
    if setting == "dyr" and len(case.dynamics):  # what was said of the file that this one replaces holds no more
        said = [note for note in said if origin_of(case, "dynamics").source not in note]
    if isinstance(source, pd.DataFrame):
        frame, origin = source, Origin(f"{setting} table")
    elif (setting, source.suffix.lower()) == ("offers", ".rop"):
        return case.replace(**with_rop(case, source, said), _notes=tuple(said))
    elif (setting, source.suffix.lower()) == ("monitor", ".mon"):
        frame, origin = read_mon(source, case, said)
    elif setting == "dyr" and source.suffix.lower() not in (".csv", ".tsv", ".xlsx", ".xlsm"):
        frame, origin = read_dyr(source, case, said)
    elif setting in ("stability_limits", "composite_load") and source.is_dir():
        frame, origin = read_table(source / f"{table.name}.csv", table, said)
    elif setting == "composite_load" and not source.exists():
        raise InputError(
            f"{source}: there is no such file or region, such as DSW_RES.{suggestion(source.name, REGIONS)}"
        )
    elif setting == "contingencies" and source.suffix.lower() in (".m", ".con"):
        is_table = source.suffix.lower() == ".m"
        frame, origin = read_change_table(source, case) if is_table else read_con(source, case, said)
        if len(frame) and frame["probability"].isna().all():
            frame = _with_proxy(case.replace(contingencies=frame.assign(probability=0), _origins={setting: origin}))
            said.append(f"{source} gives no probabilities, so they are in proportion to reactance.")
    else:
        frame, origin = read_table(source, table, said)
    if frame.empty and table.name not in (*OUTAGE_LISTS, "stability_limits"):
        raise InputError(f"{origin.source}: there are no rows below the header. Add them.")
    if setting == "offers":
        return case.replace(**_with_offers(case, conform(table, frame, origin), origin), _notes=tuple(said))
    if setting == "emissions":
        rates, units = conform(table, frame, origin), case.generators
        units.loc[_unit_rows(units, rates["generator"], origin), "emission_rate"] = rates["emission_rate"].to_numpy()
        return case.replace(generators=units, _notes=tuple(said))
    if setting == "commitment":
        frame = _with_commitment(case, conform(table, frame, origin), origin)
    return case.replace(**{table.name: frame}, _origins={table.name: origin}, _notes=tuple(said))


def _with_proxy(case: Case) -> pd.DataFrame:
    """A contingency counts as its longest branch, and one of units alone as an average branch."""
    rows, branches = case.contingencies, case.branches
    size = branches["x"].abs().reindex(positions(branches["branch"], rows["id"])).to_numpy()
    longest = (
        pd.Series(np.where(rows["element"].isin(["branch", "part"]), size, np.nan)).groupby(rows["contingency"]).max()
    )
    probability = proxy_probability(longest.fillna(longest.mean()).fillna(1).to_numpy(), np.ones(len(longest), bool))[0]
    return rows.assign(probability=rows["contingency"].map(pd.Series(probability, longest.index)))


def _unit_rows(units: pd.DataFrame, ids: pd.Series, origin: Origin) -> Array:
    rows = positions(units["generator"], ids)
    origin.refuse(
        rows < 0,
        lambda row: f"the case has no generator {ids[row]}. Correct the id.{suggestion(ids[row], units['generator'])}",
    )
    return rows


def _with_offers(case: Case, rows: pd.DataFrame, origin: Origin) -> dict[str, Any]:
    """Rows with `mw` are steps; a row without is a unit's whole cost. Either takes the place of the cost it had."""
    units, ids = case.generators, rows["generator"]
    unit, step = _unit_rows(units, ids, origin), rows["mw"].notna().to_numpy()
    origin.refuse(
        np.where(
            step,
            rows["price"].isna() | rows[POLYNOMIAL].notna().any(axis=1),
            rows["price"].notna() == rows["cost_linear"].notna(),
        ),
        lambda row: "give mw and price for a step, or else one of price and cost_linear.",
    )
    origin.refuse(
        ~step & np.isin(unit, unit[step]),
        lambda row: f"mw is empty, though generator {ids[row]} has other steps. Give the MW at which this one ends.",
    )
    units.loc[unit, POLYNOMIAL] = np.nan
    units.loc[unit[~step], POLYNOMIAL] = rows.assign(cost_linear=rows["cost_linear"].fillna(rows["price"]))[~step][
        POLYNOMIAL
    ].to_numpy()
    curves, steps = (
        table[positions(ids.unique(), table["generator"]) < 0] for table in (case.cost_curves, case.offers)
    )
    new = rows.loc[step, ["generator", "mw", "price"]]
    if steps.empty:
        return {"generators": units, "cost_curves": curves, "offers": new, "_origins": {"offers": origin.only(step)}}
    return {"generators": units, "cost_curves": curves, "offers": pd.concat([steps, new])}


def _with_commitment(case: Case, commitment: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """The case's series at the commitment's times, with a column for each unit that it names."""
    times = parse_times(commitment["time"], origin)
    check_spacing(times, origin)
    others = commitment.columns[positions(case.generators["generator"], commitment.columns) < 0]
    commitment = commitment.drop(columns=[name for name in others if is_remark(name, commitment[name])])
    table, series = commitment.rename(columns=lambda name: name if name == "time" else f"committed:{name}"), case.series
    if series.empty:
        return table
    rows = Series(case).rows(times)
    origin.refuse(
        rows < 0, lambda row: f"the case's series has no time {times[row]}. Remove the row, or extend the series."
    )
    others = series.iloc[rows].drop(columns=table.columns, errors="ignore").reset_index(drop=True)
    return pd.concat([table, others], axis=1)
