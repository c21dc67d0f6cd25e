"""The optional fields of a MATPOWER case: HVDC lines, interfaces and reserves."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.columns import Origin
from rbscopf.formats.matlab import Assignment

Fields = Mapping[str, Assignment]
Read = dict[str, tuple[pd.DataFrame, Origin]]


def columns(
    source: Assignment, names: str, least: int, may_be_nan: frozenset[str] = frozenset()
) -> tuple[pd.DataFrame, Origin]:
    """A matrix under our names for its columns in turn, "-" being one that is not read. It must have `least`."""
    matrix = source.matrix()
    values = matrix.values if len(matrix.values) else np.empty((0, least))
    if values.shape[1] < least:
        raise source.error(f"{source.name} has {values.shape[1]} columns, and needs {least}. Add the rest.")
    frame = pd.DataFrame({key: column for key, column in zip(names.split(), values.T, strict=False) if key != "-"})
    origin = source.origin(matrix.lines)
    for key in frame.columns.difference(list(may_be_nan)):
        origin.refuse(frame[key].isna(), lambda row, key=key: f"{key} is NaN. Give a number.", key)  # type: ignore[misc]
    return frame, origin


def _needs(fields: Fields, present: str, *names: str) -> None:
    for name in names:
        if name not in fields:
            raise fields[present].error(f"{fields[present].name} needs {name} too. Add it; the file may be cut short.")


def dclines(fields: Fields) -> Read:
    if "dcline" not in fields:
        return {}
    lines, origin = columns(
        fields["dcline"], "from_bus to_bus in_service mw - - - - - pmin pmax - - - - loss_mw loss_rate", 17
    )
    lines = lines.assign(dcline=np.arange(1, len(lines) + 1), in_service=lines["in_service"] > 0)
    source = fields.get("dclinecost")
    if source and len((costs := source.matrix()).values):
        if len(costs.values) != len(lines) or costs.values.shape[1] < 4:
            raise source.error(f"dclinecost needs one row of at least 4 values for each of {len(lines)} lines.")
        prices = []
        for row, line in zip(costs.values, costs.lines, strict=True):
            terms = np.append(row[4 : 4 + int(np.nan_to_num(row[3]).clip(0, 99))][::-1], [0, 0])
            if row[0] != 2 or terms[0] or terms[2:].any():
                raise source.error(
                    "an HVDC line's cost must be a price per MW alone. Give model 2 with that term.", line
                )
            prices.append(terms[1])
        lines["cost_linear"] = prices
    return {"dclines": (lines, origin)}


def interfaces(fields: Fields) -> Read:
    if "if.lims" not in fields:
        return {}
    _needs(fields, "if.lims", "if.map")
    limits, (parts, origin) = (
        columns(fields["if.lims"], "interface min_mw max_mw", 3),
        columns(fields["if.map"], "interface branch", 2),
    )
    limited = parts["interface"].isin(limits[0]["interface"]).to_numpy()
    parts = parts.assign(weight=np.sign(parts["branch"]), branch=parts["branch"].abs())[limited]
    return {"interfaces": limits, "interface_branches": (parts, origin.only(limited))}


def reserves(fields: Fields, n_units: int) -> Read:
    """MATPOWER's fixed zonal reserves: one upward product, due in ten minutes."""
    present = next((name for name in fields if name in ("reserves.zones", "reserves.req", "reserves.cost")), None)
    if present is None:
        return {}
    _needs(fields, present, "reserves.zones", "reserves.req", "reserves.cost")
    zones, needed = fields["reserves.zones"].matrix().values, fields["reserves.req"].matrix().values.ravel()
    if zones.shape != (len(needed), n_units):
        raise fields["reserves.zones"].error(
            f"give a row for each of {len(needed)} zones and a column for each of {n_units} units."
        )
    (zone, unit), offering = np.nonzero(zones), np.flatnonzero(zones.any(axis=0))

    def by_unit(name: str) -> Array:
        values = fields[name].matrix().values.ravel()
        if len(values) not in (n_units, len(offering)):
            raise fields[name].error(f"give a value for each of {n_units} units, or for the {len(offering)} in a zone.")
        return values[offering] if len(values) == n_units else values

    ids, most = np.arange(1, len(needed) + 1), by_unit("reserves.qty") if "reserves.qty" in fields else np.inf
    tables = {
        "reserve_products": {"product": ["reserve"], "minutes": 10},
        "reserves": {"reserve": ids, "product": "reserve", "requirement_mw": needed, "zone": ids},
        "reserve_zones": {"zone": zone + 1, "generator": unit + 1},
        "reserve_offers": {
            "generator": offering + 1,
            "product": "reserve",
            "price": by_unit("reserves.cost"),
            "max_mw": most,
        },
    }
    frames = {name: pd.DataFrame(data) for name, data in tables.items()}
    source = fields[present]
    return {name: (frame, Origin(str(source.path), np.full(len(frame), source.line))) for name, frame in frames.items()}
