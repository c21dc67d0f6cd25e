"""Whatever fails and is repaired: units, branches, and groups that go out together. Rates are per hour."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.case.case import Case, origin
from rbscopf.case.columns import positions
from rbscopf.errors import InputError, all_faults
from rbscopf.network.grid import Grid
from rbscopf.reliability.inputs import read_input, require_known
from rbscopf.risk.probability import HOURS_PER_YEAR, devices

UP, DOWN, DERATED = range(3)


@dataclass(frozen=True)
class Components:
    """Independent Markov chains, apart from the weather. A derated unit returns to the up state.

    `failure` and `repair` are by [weather, component]. `region` is -1 for one that ignores the weather,
    and `weather_hours` has each region's mean spells by [weather, region]. The matrices mark what a failure takes out.
    """

    element: Array
    ids: Array
    failure: Array
    repair: Array
    derating: Array
    recovery: Array
    derated_mw: Array
    region: Array
    weather_hours: Array
    branches: sparse.csr_array
    units: sparse.csr_array
    buses: sparse.csr_array

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def probability(self) -> Array:
        """By [state, component], in lasting normal weather."""
        odds = np.array([np.ones(len(self)), self.failure[0] / self.repair[0], self.derating / self.recovery])
        return odds / odds.sum(axis=0)

    @property
    def in_network(self) -> Array:
        return self.element != "generator"

    def rates(self, states: Array, adverse: Array) -> tuple[Array, Array]:
        """Of each component's two ways out of its state: failure or repair, and derating. `adverse` may be a chance."""
        failure, repair = (rate[0] + adverse * (rate[1] - rate[0]) for rate in (self.failure, self.repair))
        return np.choose(states, [failure, repair, self.recovery]), (states == UP) * self.derating


def _check_outages(case: Case, regions: pd.Series) -> None:
    rows, where = case.outages, origin(case, "outages")
    unit, derates = (rows["element"] == "generator").to_numpy(), rows["deratings_per_year"] > 0
    in_region, pmax = (
        rows["region"] != "",
        case.generators["pmax"].reindex(positions(case.generators["generator"], rows["id"])),
    )
    fails = (rows["failures_per_year"] > 0) | (rows["adverse_failures_per_year"] > 0)
    for bad, problem in (
        (fails & rows["repair_hours"].isna(), "repair_hours is not given. A reliability study needs it."),
        (derates & ~unit, "only a generator can be derated. Leave deratings_per_year empty."),
        (
            derates & unit & rows[["derated_hours", "derated_mw"]].isna().any(axis=1),
            "a derating needs derated_hours and derated_mw. Give both.",
        ),
        (
            unit & (rows["derated_mw"].to_numpy() > pmax.to_numpy()),
            "derated_mw, the capacity lost, is above pmax. Lower it.",
        ),
        (in_region & unit, "only a branch feels the weather. Leave region empty."),
        (
            in_region != rows["adverse_failures_per_year"].notna(),
            "give region and adverse_failures_per_year together, or neither.",
        ),
        (
            in_region & (positions(regions, rows["region"]) < 0),
            "this region has no weather. Give it a row in --weather FILE.",
        ),
    ):
        where.refuse(bad, lambda row, problem=problem: problem)  # type: ignore[misc]


def _group_rows(case: Case, source: Any, notes: list[str]) -> pd.DataFrame:
    """A stuck breaker's group includes its branch, and fails at that branch's rate times the chance of sticking."""
    rows, where = read_input("groups", source, notes)
    own = case.outages[case.outages["element"] == "branch"]
    stuck, trigger = (rows["after_branch"] != "").to_numpy(), positions(own["id"], rows["after_branch"])
    for element in ("branch", "generator", "bus"):
        require_known(case, element, rows["id"], (rows["element"] == element).to_numpy(), where)
    where.refuse(
        (rows["failures_per_year"].notna() == stuck) | (rows["stuck_probability"].notna() != stuck),
        lambda row: "give failures_per_year, or else after_branch and stuck_probability.",
    )
    where.refuse(
        stuck & (trigger < 0), lambda row: f"branch {rows['after_branch'][row]} has no outage data. Give it some."
    )
    for name in ("failures_per_year", "repair_hours", "after_branch", "stuck_probability"):
        first = rows.groupby("group")[name].transform("first")
        where.refuse(
            (rows[name] != first) & rows[name].notna(),
            lambda row, name=name: (
                f"{name} differs from the first row of group {rows['group'][row]}. Repeat one value."
            ),  # type: ignore[misc]
        )
    rate = np.append(own["failures_per_year"], np.nan)[trigger] * rows["stuck_probability"]
    rows["failures_per_year"] = rows["failures_per_year"].fillna(rate)
    triggers = rows[stuck].assign(element="branch", id=rows["after_branch"])
    return pd.concat([rows, triggers], ignore_index=True) if stuck.any() else rows


def _marks(owner: Array, rows: pd.DataFrame, element: str, ids: Array, count: int) -> sparse.csr_array:
    at = np.where(rows["element"] == element, positions(ids, rows["id"]), -1)
    return sparse.csr_array((np.ones((at >= 0).sum()), (owner[at >= 0], at[at >= 0])), (count, len(ids)))


def _taken_out(case: Case, grid: Grid, owner: Array, rows: pd.DataFrame, count: int) -> list[sparse.csr_array]:
    """Branches, units and buses. A bus takes its branches and units with it, and a device all of its branches."""
    kinds = (("branch", grid.branch_ids), ("generator", grid.unit_ids), ("bus", grid.bus_ids))
    branches, units, buses = (_marks(owner, rows, *kind, count) for kind in kinds)
    branches, units, whole = (
        branches + buses @ abs(grid.incidence).T,
        units + buses[:, grid.unit_bus],
        devices(case, grid),
    )
    return [
        sparse.csr_array((part > 0).astype(float)) for part in (branches + branches @ whole.T @ whole, units, buses)
    ]


def components(case: Case, grid: Grid, groups: Any, weather: Any, notes: list[str]) -> Components:
    """Those that are in service, and that spend any time out."""
    if case.outages.empty and groups is None:
        raise InputError(f"{case.name} has no outage data. Give --outages FILE.")
    with all_faults():
        spells = read_input("weather", weather, notes)[0]
        _check_outages(case, spells["region"])
        members = _group_rows(case, groups, notes)
    members = grid.circuits.expand(members)
    single, heads = grid.circuits.expand(case.outages), members.drop_duplicates("group")
    owner = np.append(np.arange(len(single)), len(single) + pd.factorize(members["group"])[0])
    parts = pd.DataFrame({name: np.append(single[name].to_numpy(object), members[name]) for name in ("element", "id")})
    out = _taken_out(case, grid, owner, parts, len(single) + len(heads))

    def column(name: str, default: Any) -> Array:
        values = np.append(single[name], heads[name] if name in heads else np.full(len(heads), np.nan)).astype(float)
        return np.where(np.isnan(values), default, values)

    hours, rate = column("repair_hours", 0), column("failures_per_year", 0)
    hours = np.array([hours, column("adverse_repair_hours", hours).clip(1e-6)])
    failure = np.array([rate, column("adverse_failures_per_year", rate)]) * (hours[0] > 0) / HOURS_PER_YEAR
    derated_hours = column("derated_hours", 0)
    derating = column("deratings_per_year", 0) * (derated_hours > 0) / HOURS_PER_YEAR
    kept = np.flatnonzero((failure.any(axis=0) | (derating > 0)) & (sum(part.sum(axis=1) for part in out) > 0))
    return Components(
        np.append(single["element"].to_numpy(object), np.full(len(heads), "group"))[kept],
        np.append(single["id"].to_numpy(object), heads["group"].to_numpy(object))[kept],
        failure[:, kept],
        1 / np.where(hours > 0, hours, 1)[:, kept],
        derating[kept],
        1 / np.where(derated_hours > 0, derated_hours, 1)[kept],
        column("derated_mw", 0)[kept],
        np.append(positions(spells["region"], single["region"]), np.full(len(heads), -1))[kept].astype(int),
        spells[["normal_hours", "adverse_hours"]].to_numpy(float).T,
        *(part[kept] for part in out),
    )
