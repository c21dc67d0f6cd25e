"""The RTS-GMLC source folder as published, with its day-ahead series and reserves."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.columns import Origin, conform, label
from rbscopf.case.schema import NAN, Column, Table
from rbscopf.errors import InputError, listing
from rbscopf.formats.table import heading, read_table

STEPS = range(1, 5)
STATES = ("hot", "warm", "cold")
NOT_GIVEN = 9999  # as a start time
TONNES_PER_POUND = 0.45359237e-3
# For each file: its text columns, its numbers, and numbers that may be absent; each with our name if we keep it.
_FILES: dict[str, tuple[str, str, str]] = {
    "bus": (
        "bus_id=bus bus_name=name bus_type=type area zone",
        "basekv=base_kv mw_load=load_mw mvar_load=load_mvar v_mag=vm v_angle=va mw_shunt_g=gs_mw mvar_shunt_b=bs_mvar",
        "lat=latitude lng=longitude",
    ),
    "branch": (
        "uid=branch from_bus to_bus",
        "r x b cont_rating=normal lte_rating=lte ste_rating=ste tr_ratio=tap",
        "perm_outrate duration",
    ),
    "dc_branch": ("uid=dcline from_bus to_bus", "mw_load=pmax", ""),
    "gen": (
        "gen_uid=generator bus_id=bus category",
        "mw_inj=mw mvar_inj=mvar v_setpoint_p_u=vm pmax_mw=pmax pmin_mw=pmin qmax_mvar=qmax qmin_mvar=qmin "
        "ramp_rate_mw_min=ramp_mw_per_min fuel_price_mmbtu output_pct_0 hr_avg_0 vom",
        " ".join(f"output_pct_{step} hr_incr_{step}" for step in STEPS)
        + " ".join(f" start_time_{state}_hr start_heat_{state}_mbtu" for state in STATES)
        + " mttf_hr mttr_hr emissions_co2_lbs_mmbtu min_up_time_hr=min_up_hours min_down_time_hr=min_down_hours"
        + " non_fuel_start_cost non_fuel_shutdown_cost=shutdown_cost pump_load_mw storage_roundtrip_efficiency",
    ),
    "storage": ("gen_uid=generator storage=reservoir position", "max_volume_gwh initial_volume_gwh", ""),
    "reserves": (
        "reserve_product=reserve eligible_regions eligible_device_subcategories direction",
        "timeframe_sec requirement_mw",
        "",
    ),
    "timeseries_pointers": ("simulation category object parameter data_file", "", ""),
}
_QUANTITIES = {"PMax MW": "pmax", "PMin MW": "pmin", "MW Load": "area_load", "Requirement": "reserve"}
_STORING = ("CSP", "Storage")
_AS_AVAILABLE = ("Hydro", "Solar PV", "Solar RTPV", "Wind")


def source_folder(folder: Path) -> Path | None:
    """Where the source tables are, if this is RTS-GMLC's folder or one above it."""
    places = (folder, folder / "SourceData", folder / "RTS_Data" / "SourceData")
    return next((place for place in places if (place / "gen.csv").is_file() and (place / "bus.csv").is_file()), None)


def _read(source: Path, name: str) -> tuple[pd.DataFrame, Origin]:
    texts, numbers, optional = ([word.partition("=")[::2] for word in words.split()] for words in _FILES[name])
    columns = [Column(theirs, "id") for theirs, _ in texts] + [Column(theirs) for theirs, _ in numbers]
    columns += [Column(theirs, default=NAN) for theirs, _ in optional]
    if name == "gen":
        columns.append(Column("fuel", "text", ""))
    table = Table(name, tuple(theirs for theirs, _ in texts), tuple(columns))
    frame, origin = read_table(source / f"{name}.csv", table, [])
    frame = conform(table, frame, origin)[[column.name for column in columns]]
    return frame.rename(columns={theirs: ours for theirs, ours in texts + numbers + optional if ours}), origin


def read_rts_gmlc(source: Path) -> Case:
    read = {
        name: _read(source, name)
        for name in _FILES
        if name in ("bus", "branch", "gen") or (source / f"{name}.csv").exists()
    }
    frames = {name: frame for name, (frame, _) in read.items()}
    buses, units = frames["bus"], frames["gen"]
    storing = units["category"].isin(_STORING)
    kept = ["generator", "bus", "pmin", "pmax", "mw", "mvar", "qmin", "qmax", "vm", "ramp_mw_per_min", "category"]
    kept += ["min_up_hours", "min_down_hours", "shutdown_cost"]
    fuel = {"fuel": units["fuel"]} if any(units["fuel"]) else {}
    tables = {
        "buses": buses.assign(type=buses["type"].str.lower().replace({"ref": "reference"})),
        "branches": frames["branch"].drop(columns=["perm_outrate", "duration"]),
        "generators": units[kept].assign(
            in_service=~storing,
            emission_rate=_emission_rates(units),
            must_run=units["category"].isin(_AS_AVAILABLE),
            **fuel,
        ),
        "startup_costs": _startup_costs(units),
        "cost_curves": _cost_curves(units),
        "published_outages": _outages(units[~storing], frames["branch"]),
    }
    if "dc_branch" in frames:
        tables["dclines"] = frames["dc_branch"].assign(pmin=-frames["dc_branch"]["pmax"])
    if "storage" in frames:
        tables["storage"] = _stores(units, frames["storage"])
    if "reserves" in frames:
        tables |= _reserves(frames["reserves"], units, buses)
    if "timeseries_pointers" in frames:
        tables["series"] = _series(source, *read["timeseries_pointers"])
    files = {"buses": "bus", "branches": "branch", "generators": "gen", "dclines": "dc_branch", "reserves": "reserves"}
    note = f"Units that store energy are left out of service: {listing(units['generator'][storing])}."
    stores = tables.get("storage", ())
    if len(stores):
        note += f" Of these, {listing(tables['storage']['storage'])} runs as storage in commit, or with --storage on."
    return Case(
        name="RTS-GMLC",
        settings={"storage": "commit"} if len(stores) else {},
        _origins={ours: read[theirs][1] for ours, theirs in files.items() if theirs in read},
        _notes=(note,) if storing.any() else (),
        **tables,
    )


def _cost_curves(units: pd.DataFrame) -> pd.DataFrame:
    """Heat rates are in Btu/kWh: an average up to the first point, then increments."""
    points = []
    for unit in units.to_dict("records"):
        price = unit["fuel_price_mmbtu"] / 1000
        mw = unit["output_pct_0"] * unit["pmax"]
        own = [(mw, mw * (price * unit["hr_avg_0"] + unit["vom"]))]
        for step in STEPS:
            (last_mw, last_cost), mw = own[-1], unit[f"output_pct_{step}"] * unit["pmax"]
            if mw > last_mw:
                own.append((mw, last_cost + (mw - last_mw) * (price * unit[f"hr_incr_{step}"] + unit["vom"])))
        if len(own) == 1:
            own = [(0, 0), (1, price * unit["hr_avg_0"] + unit["vom"])]
        points += [(unit["generator"], mw, cost) for mw, cost in own]
    return pd.DataFrame(points, columns=["generator", "mw", "cost"])


def _startup_costs(units: pd.DataFrame) -> pd.DataFrame:
    """A start is warm, or cold, once the unit has been off for that state's start time. Heats are in MMBtu."""
    rows = []
    for unit in units.to_dict("records"):
        times, heats = (
            np.nan_to_num([unit[name.format(state)] for state in STATES])
            for name in ("start_time_{}_hr", "start_heat_{}_mbtu")
        )
        costs = np.maximum.accumulate(heats * unit["fuel_price_mmbtu"]) + np.nan_to_num(unit["non_fuel_start_cost"])
        steps = {0.0: costs[-1]} if times[0] >= NOT_GIVEN else dict(zip([0.0, *times[1:]], costs, strict=True))
        if costs[-1] > 0:
            rows += [(unit["generator"], hours, cost) for hours, cost in steps.items()]
    return pd.DataFrame(rows, columns=["generator", "hours_off", "cost"])


def _stores(units: pd.DataFrame, reservoirs: pd.DataFrame) -> pd.DataFrame:
    """The loss of a round trip is shared evenly between its two ways."""
    rows = units[units["category"] == "Storage"].merge(reservoirs[reservoirs["position"] == "head"], on="generator")
    efficiency = np.sqrt(rows["storage_roundtrip_efficiency"] / 100)
    return pd.DataFrame(
        {
            "storage": rows["generator"],
            "bus": rows["bus"],
            "charge_mw": rows["pump_load_mw"].fillna(rows["pmax"]),
            "discharge_mw": rows["pmax"],
            "energy_mwh": 1000 * rows["max_volume_gwh"],
            "initial_mwh": 1000 * rows["initial_volume_gwh"],
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
        }
    )


def _outages(units: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """An element with no time to failure never fails."""
    units = units[units["mttf_hr"] > 0]
    rows: list[tuple[object, ...]] = [
        ("generator", id, 8760 / up, down) for id, up, down in units[["generator", "mttf_hr", "mttr_hr"]].to_numpy()
    ]
    rows += [("branch", *row) for row in branches[["branch", "perm_outrate", "duration"]].dropna().to_numpy()]
    return pd.DataFrame(rows, columns=["element", "id", "failures_per_year", "repair_hours"])


def _emission_rates(units: pd.DataFrame) -> pd.Series:
    """Tonnes of carbon dioxide per MWh, on average at full output."""
    heat, last = units["output_pct_0"] * units["hr_avg_0"], units["output_pct_0"]
    for step in STEPS:
        share = np.fmax(units[f"output_pct_{step}"], last)
        heat, last = heat + ((share - last) * units[f"hr_incr_{step}"]).fillna(0), share
    mmbtu_per_mwh = (heat / last.where(last > 0)).fillna(0) / 1000
    return mmbtu_per_mwh * units["emissions_co2_lbs_mmbtu"] * TONNES_PER_POUND


def _listed(cell: object) -> list[str]:
    return [label(word) for word in str(cell).strip("()").split(",")]


def _reserves(needs: pd.DataFrame, units: pd.DataFrame, buses: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Spin_Up_R1 is the product Spin_Up in region 1. Each requirement's zone holds the units eligible for it."""
    needs = needs.assign(product=[re.sub(r"_R\d+$", "", str(name)) for name in needs["reserve"]], zone=needs["reserve"])
    area = units["bus"].map(buses.set_index("bus")["area"]).map(label)
    eligible = [
        (need.zone, need.product, unit)
        for need in needs.itertuples()
        for unit in units["generator"][
            area.isin(_listed(need.eligible_regions))
            & units["category"].isin(_listed(need.eligible_device_subcategories))
        ]
    ]
    members = pd.DataFrame(eligible, columns=["zone", "product", "generator"])
    products = needs.assign(minutes=needs["timeframe_sec"] / 60).drop_duplicates("product")
    return {
        "reserve_products": products[["product", "direction", "minutes"]],
        "reserves": needs[["reserve", "product", "requirement_mw", "zone"]],
        "reserve_zones": members[["zone", "generator"]],
        "reserve_offers": members[["generator", "product"]].drop_duplicates(),
    }


def _find(source: Path, pointer: str) -> Path:
    """The published pointers do not match the folders' letter case."""
    path = source.resolve()
    for part in pointer.replace("\\", "/").split("/"):
        near = [item for item in path.iterdir() if item.name.lower() == part.lower()] if path.is_dir() else []
        path = path / part if (path / part).exists() or not near else near[0]
    return path.resolve()


def _series(source: Path, pointers: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """The files hold MW already, so the pointers' scaling factors are not applied."""
    files: dict[Path, pd.DataFrame] = {}
    columns = {}
    for row, pointer in enumerate(pointers.itertuples()):
        if pointer.simulation == "DAY_AHEAD" and pointer.parameter in _QUANTITIES:
            path, name = _find(source, pointer.data_file), label(pointer.object)
            hourly = files[path] = files[path] if path in files else _hourly(path)
            if name not in hourly and "" not in hourly:
                raise InputError(f"{origin.at(row)}: {path} has no column {name}. Add it, or remove this pointer.")
            columns[f"{_QUANTITIES[pointer.parameter]}:{name}"] = hourly[name if name in hourly else ""]
    return pd.DataFrame(columns).rename_axis("time").reset_index()


def _hourly(path: Path) -> pd.DataFrame:
    """A file has a row per hour and a column per object, or a row per day and a column per hour."""
    table = Table(path.stem, ("year", "month", "day"), tuple(map(Column, ("year", "month", "day"))), wide=True)
    frame, origin = read_table(path, table, [])
    frame = frame.rename(columns=lambda name: "period" if heading(name) == "period" else name)
    days = pd.to_datetime(frame[list(table.key)], errors="coerce")
    origin.refuse(days.isna(), lambda row: "this is not a date. Correct its year, month and day.")
    values = frame.drop(columns=list(table.key))
    if "period" in values:
        times = days + pd.to_timedelta(values.pop("period") - 1, unit="h")
        origin.refuse(times.duplicated(), lambda row: f"time {times[row]} appears twice. Keep one row.")
        return values.set_index(times)
    origin.refuse(days.duplicated(), lambda row: f"day {days[row]:%Y-%m-%d} appears twice. Keep one row.")
    hours = np.tile(np.arange(values.shape[1]), len(days)).astype("timedelta64[h]")
    return pd.DataFrame({"": values.to_numpy().ravel()}, days.to_numpy().repeat(values.shape[1]) + hours)
