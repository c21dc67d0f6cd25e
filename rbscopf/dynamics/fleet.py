"""Which models a case's units have, checked. What cannot be simulated is refused, or simplified on request."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import notes, origin
from rbscopf.case.columns import Origin, positions
from rbscopf.case.dynamic_data import MACHINE_DATA, ROLES
from rbscopf.dynamics.composite_loads import composite_loads
from rbscopf.dynamics.models import MODELS
from rbscopf.dynamics.models.base import Model, Record, layouts, records
from rbscopf.dynamics.models.composite import CompositeLoad
from rbscopf.errors import InputError, all_faults, listing
from rbscopf.formulation.problem import Problem
from rbscopf.network.grid import Grid

USUAL_FREQUENCY = 60.0
LEAST_REACTANCE = 1e-6  # per unit, of an infinite bus that is given none
EVERY = 10**6  # items of a list that must be whole


@dataclass(frozen=True)
class Group:
    """The devices of one model. `at` holds the positions of their units or buses."""

    model: type[Model]
    at: Array
    parameters: Record

    def only(self, kept: Array) -> "Group":
        return replace(self, at=self.at[kept], parameters=self.parameters[kept])


@dataclass(frozen=True)
class Fleet:
    """`data` has a row for each unit, with its MACHINE_DATA and given Mvar.

    `plant` is the bus where each unit's plant joins the network. `changes` lists what was simplified.
    """

    groups: tuple[Group, ...]
    data: pd.DataFrame
    plant: Array
    loads: Group
    changes: tuple[str, ...]

    @property
    def has_machine(self) -> Array:
        return self.data["has_machine"].to_numpy()

    @property
    def frequency(self) -> float:
        return _frequency(self.data)


def _frequency(data: pd.DataFrame) -> float:
    return float(data["frequency"][data["has_machine"]].iloc[0])


def fleet_of(problem: Problem, simplify: bool) -> Fleet:
    case, grid, source = problem.case, problem.grid, origin(problem.case, "dynamics")
    rows, on = case.dynamics, problem.units["committed"].to_numpy()
    if rows.empty:
        unread = "".join(f" {note}" for note in notes(case) if note.startswith("The dynamic models beside"))
        raise InputError(f"{case.name} has no dynamic models. Give --dyr FILE, or try the bundled case wscc9.{unread}")
    rows["model"], rows["unit"] = rows["model"].str.upper(), positions(grid.unit_ids, rows["generator"])
    rows["bus"] = grid.bus_ids[grid.unit_bus[rows["unit"]]].astype(str)
    rows["role"], known = rows["model"].map(ROLES), rows["model"].isin(list(MODELS))
    in_case = positions(case.generators["generator"], rows["generator"]) >= 0
    with all_faults():
        _check(rows, known & ~in_case, source)
    used = ~in_case | ((rows["unit"] >= 0) & on[rows["unit"]])
    obstacles = _obstacles(rows[used], known[used])
    kept = rows[used & ~rows.index.isin(obstacles.index)]
    machines = kept[kept["role"] == "machine"]
    bare = grid.unit_ids[on & ~np.isin(np.arange(grid.n_units), machines["unit"])]
    if not simplify:
        _refuse(rows.loc[obstacles.index].assign(why=obstacles), bare, source.source)
    if machines.empty:
        raise InputError(f"{source.source}: no running unit has a machine of the models {_names('machine')}. Give one.")
    with all_faults():
        groups = tuple(_group(name, kept, source) for name in MODELS if (kept["model"] == name).any())
        data = _machine_data(problem, machines, source)
    loads = Group(CompositeLoad, *composite_loads(problem, _frequency(data)))
    return Fleet(
        groups, data, _plants(grid), loads, tuple(_changes(rows.loc[obstacles.index].assign(why=obstacles), bare))
    )


def _plants(grid: Grid) -> Array:
    """A unit's bus with one neighbour is taken to hang from that by a step-up transformer."""
    near, far = np.unique([np.append(grid.start, grid.end), np.append(grid.end, grid.start)], axis=1)
    alone, joins = np.bincount(near, minlength=grid.n_buses) == 1, np.arange(grid.n_buses)
    hangs = alone[near] & ~alone[far]
    joins[near[hangs]] = far[hangs]
    return joins[grid.unit_bus]


def _names(role: str) -> str:
    return ", ".join(name for name in MODELS if ROLES[name] == role)


def _check(rows: pd.DataFrame, strays: pd.Series, source: Origin) -> None:
    ids = rows["generator"]
    source.refuse(strays, lambda row: f"the case has no generator {ids[row]}. Correct the id.")
    source.refuse(
        rows["role"].notna() & rows.duplicated(["generator", "role"]),
        lambda row: f"generator {ids[row]} has a second {rows['role'][row]}. Keep one.",
    )


def _obstacles(rows: pd.DataFrame, known: pd.Series) -> pd.Series:
    """For each row that cannot be simulated, why not."""
    why = pd.Series("", rows.index, object).mask(~known, "which is unknown")
    for name, own in rows[known].groupby("model"):
        for uses, part in MODELS[name].unsupported(own):
            why[own.index[np.asarray(uses)]] = f"with {part}, which is not built"
    machine = rows["unit"].map(rows[known & (rows["role"] == "machine")].set_index("unit")["model"])
    why[known & machine.isna()] = "which has no machine to control"
    why[known & (machine == "GENCLS") & rows["role"].isin(["exciter", "stabiliser"])] = "on a classical machine"
    return why[why != ""]


def _refuse(obstacles: pd.DataFrame, bare: Array, source: str) -> None:
    said = []
    unknown = obstacles["why"] == "which is unknown"
    if unknown.any():
        counts = (f"{name} ({count:,})" for name, count in Counter(obstacles["model"][unknown]).most_common())
        said.append(f"These models are not known: {listing(counts, EVERY)}.")
    for (name, why), own in obstacles[~unknown].groupby(["model", "why"]):
        said.append(f"Generator {listing(own['generator'], 5)} has {name} {why}.")
    if len(bare):
        said.append(f"These running units ({len(bare):,}) have no known machine: {listing(bare, 5)}.")
    if said:
        raise InputError(
            f"{source}: {' '.join(said)} Replace or add those records, or give --simplify, which drops such "
            "controllers, makes such units negative loads, and lists each change."
        )


def _changes(obstacles: pd.DataFrame, bare: Array) -> list[str]:
    said = [
        f"Simplified: {name}, {why}, is dropped at {listing(own['generator'], EVERY)}."
        for (name, why), own in obstacles.groupby(["model", "why"])
    ]
    if len(bare):
        said.append(f"Simplified: these units have no known machine, and are negative loads: {listing(bare, EVERY)}.")
    return said


def _group(name: str, rows: pd.DataFrame, source: Origin) -> Group:
    model, own = MODELS[name], rows[rows["model"] == name]

    def refuse(bad: pd.Series, problem: str) -> None:
        marked = np.isin(np.arange(own.index.max() + 1), own.index[bad])
        source.refuse(marked, lambda row: f"{name} of generator {own['generator'][row]} {problem}")

    parameters = records(layouts(model)[0], len(own))
    for parameter in model.parameters():
        refuse(own[parameter].isna(), f"lacks {parameter}. Give it a value.")
        parameters[parameter] = own[parameter]
    for parameter in model.positive.split():
        refuse(own[parameter] <= 0, f"needs {parameter} above 0. Correct it.")
    for run in model.ordered:
        for low, high in pairwise(run.split()):
            refuse(own[low] > own[high], f"has {low} above {high}. Correct them.")
    if ROLES[name] == "machine":
        refuse(own["h"] < 0, "has a negative h. Correct it.")
        refuse(own["xl"] >= np.fmin(own["xdp"], own["xqp"]), "needs xl below its transient reactances. Correct it.")
    return Group(model, own["unit"].to_numpy(), parameters)


def _machine_data(problem: Problem, machines: pd.DataFrame, source: Origin) -> pd.DataFrame:
    """A machine's own row comes before its generator's."""
    own = machines.set_index("unit").reindex(range(problem.grid.n_units))
    data = own[list(MACHINE_DATA)].fillna(problem.units[list(MACHINE_DATA)].reset_index(drop=True))
    data = data.fillna({"mbase": problem.grid.base_mva, "frequency": USUAL_FREQUENCY}).astype(float)
    data["x_source"] = data["x_source"].mask(own["h"] == 0, data["x_source"].fillna(0).clip(LEAST_REACTANCE))
    for column, needed in (("mbase", True), ("frequency", True), ("x_source", own["model"] == "GENCLS")):
        bad = machines.index[(needed & ~(data[column] > 0)).to_numpy()[machines["unit"]]]
        source.refuse(
            np.isin(np.arange(machines.index.max() + 1), bad),
            lambda row, column=column: (  # type: ignore[misc]
                f"generator {machines['generator'][row]} needs {column} above 0. "
                "Give that column, in the generators or beside its model."
            ),
        )
    return data.fillna(0).assign(has_machine=own["model"].notna(), mvar=problem.units["mvar"].fillna(0).to_numpy())
