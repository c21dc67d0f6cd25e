"""Checks that span rows, columns or tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.columns import Origin, positions
from rbscopf.case.schema import ELEMENT_TABLES, OUTAGE_LISTS, TABLES
from rbscopf.errors import InputError, fault_noted, suggestion

Tables = Mapping[str, pd.DataFrame]
Origins = Mapping[str, Origin]

POLYNOMIAL = ["cost_constant", "cost_linear", "cost_quadratic"]
# Published curves are rounded, which can make a straight stretch dip by this share of its price.
ROUNDING_DIP = 1e-5


def check(tables: Tables, origins: Origins) -> None:
    """Raise an InputError at the first contradiction."""
    if tables["buses"].empty or (tables["buses"]["type"] == "isolated").all():
        raise InputError(f"{origins['buses'].source}: there is no bus in service. A case needs at least one.")
    for each in (_references, _ranges, _reserves, _generators, _start_costs, _storage, _contingencies):
        with fault_noted():
            each(tables, origins)
    for name in ("cost_curves", "offers"):
        with fault_noted():
            _costs(tables, origins, name)


def _references(tables: Tables, origins: Origins) -> None:
    for name, table in TABLES.items():
        frame = tables[name]
        if frame.empty:
            continue
        for column in table.columns:
            if column.refers_to:
                given = (frame[column.name] != "").to_numpy()
                if column.or_store:
                    given = given & (positions(tables["storage"]["storage"], frame[column.name]) < 0)
                _known(frame[column.name], given, column.refers_to, tables, origins[name])
        if name in OUTAGE_LISTS:
            for element, target in ELEMENT_TABLES.items():
                ids = frame["id"]
                if element == "part":  # it may be a later circuit of its row
                    ids = ids.where(
                        positions(tables[target]["branch"], ids) >= 0, ids.astype(str).str.rpartition("/")[0]
                    )
                _known(ids, (frame["element"] == element).to_numpy(), target, tables, origins[name])
            whole_bus = (frame["element"] == "load") & (positions(tables["load_parts"]["load"], frame["id"]) < 0)
            _known(frame["id"], whole_bus.to_numpy(), "buses", tables, origins[name])


def _known(wanted: pd.Series, rows: Array, target: str, tables: Tables, origin: Origin) -> None:
    key = TABLES[target].key[0]
    ids = tables[target][key]

    def problem(row: int) -> str:
        hint = "" if ids.dtype.kind == "i" else suggestion(wanted[row], ids)
        return f"the case has no {key} {wanted[row]}. Correct the id, or add it to the {target}.{hint}"

    origin.refuse(rows & (positions(ids.unique(), wanted) < 0), problem)


def _generators(tables: Tables, origins: Origins) -> None:
    units, origin = tables["generators"], origins["generators"]
    ids, pmin, pmax, on = units["generator"], units["pmin"], units["pmax"], units["in_service"]
    origin.refuse(
        on & ((pmin > pmax) | (pmin == np.inf) | (pmax == -np.inf)),
        lambda row: (
            f"generator {ids[row]} has pmin {pmin[row]:g} and pmax {pmax[row]:g}, "
            "so no output is allowed. Correct them, or take it out of service."
        ),
    )
    origin.refuse(
        on & (units["cost_quadratic"] < 0) & (pmin < pmax),
        lambda row: (
            f"the cost of generator {ids[row]} is not convex: its quadratic term is negative. "
            "Give a curve whose price never falls as output rises."
        ),
        "cost_quadratic",
    )


def _start_costs(tables: Tables, origins: Origins) -> None:
    units, rows, origin = tables["generators"], tables["startup_costs"], origins["startup_costs"]
    if rows.empty:
        return
    ids, unit = rows["generator"], positions(units["generator"], rows["generator"])
    origin.refuse(
        (unit >= 0) & (units["startup_cost"].to_numpy()[unit] > 0),
        lambda row: f"generator {ids[row]} has a startup_cost too. Remove these rows, or set that to 0.",
    )
    hotter = rows.sort_values("hours_off").groupby("generator")["cost"].shift().sort_index()
    origin.refuse(
        rows["cost"] < hotter,
        lambda row: (
            f"the start cost of generator {ids[row]} falls from {hotter[row]:g} to {rows['cost'][row]:g} $ "
            "as it cools. Give costs that never fall with hours_off."
        ),
    )


def _storage(tables: Tables, origins: Origins) -> None:
    stores = tables["storage"]
    if stores.empty:
        return
    ids, most = stores["storage"], stores["energy_mwh"]
    excesses = {
        "initial_mwh": stores["initial_mwh"] * (1 - stores["standing_loss"]) > most * (1 + 1e-12),
        "final_mwh": stores["final_mwh"] > most,
        "min_mwh": stores["min_mwh"] > most,
    }
    for name, bad in excesses.items():

        def problem(row: int, name: str = name) -> str:
            return f"storage {ids[row]} has {name} {stores[name][row]:g}, but holds {most[row]:g} MWh. Lower it."

        origins["storage"].refuse(bad, problem, name)
    origins["storage"].refuse(
        (stores["initial_mwh"] < stores["min_mwh"]) & ~stores["cyclic"],
        lambda row: f"storage {ids[row]} starts below its min_mwh. Raise its initial_mwh.",
        "initial_mwh",
    )


def _ranges(tables: Tables, origins: Origins) -> None:
    pairs = [("branches", "shift_min", "shift_max"), ("dclines", "pmin", "pmax"), ("interfaces", "min_mw", "max_mw")]
    pairs += [("branches", "tap_min", "tap_max"), ("buses", "bs_min_mvar", "bs_max_mvar")]
    for name, low, high in pairs:
        a, b = tables[name][low].to_numpy(), tables[name][high].to_numpy()
        problem = f"give both {low} and {high}, the first not above the second."
        origins[name].refuse((a > b) | (np.isnan(a) != np.isnan(b)), lambda row, problem=problem: problem)  # type: ignore[misc]
    ids = tables["interfaces"]["interface"]
    origins["interfaces"].refuse(
        positions(tables["interface_branches"]["interface"].unique(), ids) < 0,
        lambda row: f"interface {ids[row]} has no branches. List them in interface_branches.",
    )


def _reserves(tables: Tables, origins: Origins) -> None:
    products, needs, origin = tables["reserve_products"], tables["reserves"], origins["reserve_products"]
    if products.empty:
        return
    lesser, down = (
        positions(products["product"], products["counts_toward"]),
        (products["direction"] == "down").to_numpy(),
    )
    origin.refuse(
        (lesser >= 0) & (down != down[lesser]), lambda row: "a product can count only toward one of its direction."
    )
    origin.refuse(down & products["offline"], lambda row: "a unit that is off cannot go down. Set offline to false.")
    origins["reserves"].refuse(
        (needs["area"] != "") & (positions(tables["buses"]["area"].unique(), needs["area"]) < 0),
        lambda row: f"no bus is in area {needs['area'][row]}. Correct it, or leave it empty for the whole system.",
    )


def _costs(tables: Tables, origins: Origins, name: str) -> None:
    """Check `cost_curves` or `offers`. Steps may come with a constant cost; a curve holds its own."""
    units, points, origin = tables["generators"], tables[name], origins[name]
    if points.empty:
        return
    ids, stepwise = points["generator"], name == "offers"
    unit = positions(units["generator"], ids)
    if (unit < 0).any():  # already reported
        return
    priced = units[POLYNOMIAL[stepwise:]].fillna(0).to_numpy().any(axis=1)
    priced[positions(units["generator"], tables["cost_curves"]["generator"])] |= stepwise
    origin.refuse(priced[unit], lambda row: f"generator {ids[row]} has its cost given twice. Remove this or the other.")
    origin.refuse(
        (np.bincount(unit)[unit] < 2) & (not stepwise),
        lambda row: f"the cost curve of generator {ids[row]} has one point. Give at least two.",
    )
    ordered = points.assign(unit=unit).sort_values(["unit", "mw"])
    by_unit = ordered.groupby("unit")
    price = ordered["price"] if stepwise else by_unit["cost"].diff() / by_unit["mw"].diff()
    before, price = price.groupby(ordered["unit"]).shift().sort_index(), price.sort_index()
    origin.refuse(
        (price < before - ROUNDING_DIP * before.abs()) & units["in_service"].to_numpy()[unit],
        lambda row: (
            f"the cost of generator {ids[row]} is not convex: its price falls from {before[row]:g} "
            f"to {price[row]:g} $/MWh. Give a curve whose price never falls as output rises."
        ),
    )


def _contingencies(tables: Tables, origins: Origins) -> None:
    rows, origin = tables["contingencies"], origins["contingencies"]
    if rows.empty:
        return
    origin.refuse(
        rows["contingency"] == "intact", lambda row: "results use the name intact for no outage. Choose another."
    )
    first = rows.groupby("contingency")["probability"].transform("first")
    origin.refuse(
        (rows["probability"] - first).abs() > 0,
        lambda row: (
            f"contingency {rows['contingency'][row]} has probability {rows['probability'][row]:g} "
            f"here and {first[row]:g} above. Its rows trip together, so repeat one probability."
        ),
    )
