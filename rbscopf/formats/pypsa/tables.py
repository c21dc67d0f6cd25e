"""A PyPSA network's tables, whether from a CSV folder, a netCDF file or memory."""

import csv
import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.columns import Origin, conform, label
from rbscopf.case.schema import Column, Table
from rbscopf.errors import InputError
from rbscopf.formats import text
from rbscopf.formats.pypsa.attributes import HARMLESS_TABLES, READ
from rbscopf.formats.table import read_table

_TYPES = ("line_types", "transformer_types")


@dataclass
class Tables:
    """`series` is by component and attribute, with a column for each name. `snapshots` has their weightings."""

    source: str
    static: dict[str, pd.DataFrame] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    snapshots: pd.DataFrame = field(default_factory=pd.DataFrame)
    types: dict[str, pd.DataFrame] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)  # the components that have rows and are not read

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.static[name]

    def take(self, name: str, frame: pd.DataFrame, origin: Origin) -> None:
        """Names are text here, whatever they look like."""
        rows = conform(_schema(name), frame, origin)
        for column in rows.columns.intersection(["name", "bus", "bus0", "bus1"]):
            rows[column] = rows[column].map(label).astype(object)
        self.static[name], self.origins[name] = rows, origin

    def through_time(self, name: str, attribute: str) -> pd.DataFrame:
        """By snapshot and row, with the static value where a row has no series."""
        rows, given = self.static[name], self.series.get((name, attribute), pd.DataFrame(index=self.snapshots.index))
        values = given.reindex(columns=rows["name"]).to_numpy(float)
        return pd.DataFrame(np.where(rows["name"].isin(given.columns), values, rows[attribute].to_numpy(float)))


def _schema(name: str) -> Table:
    kinds: dict[type, Any] = {type(None): "text", float: "number", bool: "switch", str: "text"}
    attributes = {"name": None, **READ[name]}
    return Table(
        name, ("name",), tuple(Column(key, kinds[type(own)], own, infinite=True) for key, own in attributes.items())
    )


def is_pypsa_folder(folder: Path) -> bool:
    return (folder / "buses.csv").is_file() and (folder / "network.csv").is_file()


def _require_one_future(source: object, scenarios: bool, periods: bool) -> None:
    if scenarios:
        raise InputError(
            f"{source}: this network has several scenarios, and rbscopf clears one grid at a time. "
            "Take one out with network.get_scenario(name), and give that."
        )
    if periods:
        raise InputError(
            f"{source}: this network has investment periods, in which build_year and lifetime change the grid. "
            "Give a network of one period, with only the assets that are active in it."
        )


def from_folder(folder: Path) -> Tables:
    tables, files = Tables(str(folder)), {path.stem: path for path in sorted(folder.glob("*.csv"))}
    snapshots = _plain_csv(files["snapshots"]) if "snapshots" in files else pd.DataFrame(index=[0])
    _require_one_future(folder, "scenarios" in files, "period" in snapshots or snapshots.index.name == "period")
    if snapshots.empty and not len(snapshots):
        raise InputError(f"{files['snapshots']}: it has no rows. Export the network again.")
    tables.snapshots = snapshots if "snapshot" in snapshots else snapshots.rename_axis("snapshot").reset_index()
    tables.snapshots = tables.snapshots.reset_index(drop=True)
    for name in READ:
        frame, origin = pd.DataFrame(), Origin(f"{folder / name}.csv")
        if name in files and (name != "carriers" or "co2_emissions" in text.read_text(files[name])):
            frame, origin = _static_csv(files[name], _schema(name))
        tables.take(name, frame, origin)
    for stem, path in files.items():
        name, _, attribute = stem.partition("-")
        if name in READ and attribute:
            tables.series[name, attribute] = _series_csv(path, len(snapshots))
        elif name in _TYPES:
            tables.types[name] = _plain_csv(path)
        elif not attribute and name not in (*READ, *HARMLESS_TABLES):
            tables.others.append(name)
    return tables


def _static_csv(path: Path, schema: Table) -> tuple[pd.DataFrame, Origin]:
    """Before version 1, the first column could bear the component's name."""
    frame, origin = read_table(path, schema, [])
    return frame if "name" in frame else frame.rename(columns={frame.columns[0]: "name"}), origin


def _plain_csv(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(io.StringIO(text.read_text(path)), index_col=0, float_precision="round_trip")
    except (ValueError, csv.Error, IndexError):
        raise InputError(f"{path}: this is not a whole table. Export the network again.") from None


def _series_csv(path: Path, count: int) -> pd.DataFrame:
    frame = _plain_csv(path)
    numbers = frame.apply(pd.to_numeric, errors="coerce")
    if len(frame) != count or (numbers.isna() & frame.notna()).to_numpy().any():
        raise InputError(f"{path}: it needs a number for every snapshot of snapshots.csv. Export the network again.")
    return numbers.rename(columns=label).reset_index(drop=True)


def from_network(network: Any, source: object) -> Tables:
    """The network is only read, so one that was just optimised does as well as any."""
    _require_one_future(source, getattr(network, "has_scenarios", False), network.snapshots.nlevels > 1)
    tables = Tables(str(source), types={name: getattr(network, name) for name in _TYPES})
    tables.snapshots = network.snapshot_weightings.rename_axis("snapshot").reset_index()
    for component in network.components.values():
        name, rows = component.list_name, component.static
        if name in READ:
            tables.take(
                name,
                rows.drop(columns="name", errors="ignore").rename_axis("name").reset_index(),
                Origin(f"{source}, {name}"),
            )
            for attribute, values in component.dynamic.items():
                if not values.empty:
                    tables.series[name, attribute] = values.rename(columns=label).reset_index(drop=True)
        elif len(rows) and name not in HARMLESS_TABLES:
            tables.others.append(name)
    return tables


@contextmanager
def quiet_pypsa(source: object) -> Iterator[Any]:
    try:
        import pypsa
    except ImportError:
        raise InputError(f"{source}: reading this needs PyPSA. Run: pip install pypsa") from None
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield pypsa
    finally:
        logger.setLevel(level)


def from_netcdf(path: Path) -> Tables:
    text.require_size(path)
    with quiet_pypsa(path) as pypsa:
        import xarray

        try:
            with xarray.open_dataset(path.resolve(), create_default_indexes=False) as stored:
                too_large = stored.nbytes > text.MAX_UNPACKED_BYTES
            network = None if too_large else pypsa.Network(path.resolve())
        except Exception:  # whatever its file libraries raise
            raise InputError(
                f"{path}: this is not a whole PyPSA network. Save it again with export_to_netcdf."
            ) from None
    if network is None:
        raise InputError(
            f"{path}: it unpacks to more than the limit of {text.MAX_UNPACKED_BYTES >> 20} MiB. Export fewer snapshots."
        )
    return from_network(network, path)


def apply_types(tables: Tables) -> None:
    """PyPSA itself gives the lines and transformers of a standard type their impedances."""
    typed = {name: tables[name][tables[name]["type"] != ""] for name in ("lines", "transformers")}
    if not any(map(len, typed.values())):
        return
    with quiet_pypsa(tables.source) as pypsa:
        scratch = pypsa.Network()
        scratch.add("Bus", tables["buses"]["name"].tolist(), v_nom=tables["buses"]["v_nom"].to_numpy())
        for (name, rows), kind, types in zip(typed.items(), ("Line", "Transformer"), _TYPES, strict=True):
            for own, values in tables.types.get(types, pd.DataFrame()).iterrows():
                if own in set(rows["type"]):
                    scratch.add(f"{kind}Type", own, overwrite=True, **values.dropna())
            unknown = (tables[name]["type"] != "") & ~tables[name]["type"].isin(getattr(scratch, types).index)
            tables.origins[name].refuse(unknown, lambda row: "PyPSA has no standard type of that name. Correct it.")
            given = rows.filter(["bus0", "bus1", "type", "length", "num_parallel", "tap_position", "s_nom"])
            if len(rows):
                scratch.add(kind, rows["name"].tolist(), **{key: given[key].to_numpy() for key in given})
        scratch.calculate_dependent_values()
    for name, rows in typed.items():
        worked_out = ["x", "r", "g", "b"] + (
            ["s_nom", "tap_ratio", "tap_side", "phase_shift"] if name != "lines" else []
        )
        tables[name].loc[rows.index, worked_out] = getattr(scratch, name).loc[rows["name"], worked_out].to_numpy(float)
