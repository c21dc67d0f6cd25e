"""The contingency list and its probabilities."""

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.arrays import Array, groups
from rbscopf.case.case import Case
from rbscopf.case.columns import positions
from rbscopf.case.proxy import proxy_probability
from rbscopf.case.selectors import select
from rbscopf.case.settings import Settings
from rbscopf.errors import InputError
from rbscopf.network.contingencies import Contingencies, marks, members, split
from rbscopf.network.grid import Grid

HOURS_PER_YEAR = 8760


def poisson_probability(failures_per_year: Array, hours: float) -> Array:
    """The chance that each element fails in the interval while no other does (Wang 2.13)."""
    rate = failures_per_year * hours / HOURS_PER_YEAR
    return -np.expm1(-rate) * np.exp(rate - rate.sum())


def contingency_list(case: Case, grid: Grid, settings: Settings) -> tuple[Contingencies, pd.DataFrame]:
    """The contingencies that the settings choose, and a table of those left out, with the reason."""
    source = list_source(case, settings)
    whole = devices(case, grid)
    if settings.add_outages and source != "default":
        raise InputError(
            "--add-outages adds to the default list, which is not in use. Give --contingencies default too."
        )
    reason = "they trip nothing that is in service"
    if source == "default":
        rows, reason = _default_rows(case, grid, settings.add_outages, whole), "they split the network"
    elif source == "outages":
        rows = _named(grid.circuits.expand(case.outages))
    else:
        rows = grid.circuits.expand(case.contingencies.iloc[: 0 if source == "none" else None])
    is_branch = (rows["element"] != "generator").to_numpy()
    position = np.where(is_branch, positions(grid.branch_ids, rows["id"]), positions(grid.unit_ids, rows["id"]))
    live = position >= 0
    if not is_branch.all():
        live &= is_branch | np.isin(position, np.flatnonzero(_committed(case, grid)))
    if source == "default":
        live = rows["probability"].notna().to_numpy()
    elif source == "outages":
        rates = rows["failures_per_year"].to_numpy() * live
        rows = rows.assign(probability=poisson_probability(rates, settings.interval_hours))
    state, names = pd.factorize(rows["contingency"][live])
    probability = np.zeros(len(names))
    probability[state] = rows["probability"][live]

    def tripped(kind: Array, width: int) -> sparse.csr_array:
        where = (state[kind[live]], position[live & kind])
        return sparse.csr_array((np.ones(len(where[0])), where), (len(names), width))

    branches, units = tripped(is_branch, grid.n_branches), tripped(~is_branch, grid.n_units)
    if whole.nnz:  # the branches of one device trip together
        with_device = tripped((rows["element"] == "branch").to_numpy(), grid.n_branches)
        branches = sparse.csr_array((branches + with_device @ whole.T @ whole > 0).astype(float))
    skipped = rows.loc[~rows["contingency"].isin(names), ["contingency", "element", "id"]].assign(reason=reason)
    return Contingencies(np.asarray(names), probability, branches, units), skipped.reset_index(drop=True)


def list_source(case: Case, settings: Settings) -> str:
    if settings.contingencies:
        return settings.contingencies if settings.contingencies in ("none", "default") else "table"
    if settings.outages:
        return "outages"
    return "table" if len(case.contingencies) else "outages" if len(case.outages) else "default"


def _named(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(contingency=[f"{kind} {id}" for kind, id in zip(rows["element"], rows["id"], strict=True)])


def devices(case: Case, grid: Grid) -> sparse.csr_array:
    """A row per device, such as a three-winding transformer, marking its branches."""
    names = case.branches["device"].to_numpy()[grid.branch_rows]
    parts = np.flatnonzero(names != "")
    return marks([parts[own] for _, own in groups(pd.factorize(names[parts])[0])], grid.n_branches)


def _committed(case: Case, grid: Grid) -> Array:
    return case.generators["committed"].to_numpy()[grid.unit_rows]


def _default_rows(case: Case, grid: Grid, added: str | None, devices: sparse.csr_array) -> pd.DataFrame:
    """Branches that are left out have no probability. A unit is as likely to trip as an average branch."""
    size, splits, listed = np.abs(grid.reactance), grid.is_bridge.copy(), np.ones(grid.n_branches, bool)
    for parts in (members(devices, row) for row in range(devices.shape[0])):
        # A device stands in the list as its first branch. Its own star bus, or a bare terminal, may go dead with it.
        dead, own = split(grid, parts, np.zeros(grid.n_buses)).dead, np.append(grid.start[parts], grid.end[parts])
        splits[parts[0]] = not np.isin(dead, own).all() or np.isin(dead, grid.unit_bus).any()
        size[parts[0]], listed[parts[1:]] = size[parts].max(), False
    probability, typical = proxy_probability(size[listed], ~splits[listed])
    probability[splits[listed] & (added not in ("radial", "both"))] = np.nan
    units = grid.unit_ids[_committed(case, grid)] if added in ("units", "both") else grid.unit_ids[:0]
    element = np.repeat(["branch", "generator"], [listed.sum(), len(units)])
    ids = np.append(grid.branch_ids[listed], units if units.dtype == grid.branch_ids.dtype else units.astype(object))
    probability = np.append(probability, np.full(len(units), typical))
    return _named(pd.DataFrame({"element": element, "id": ids, "probability": probability}))


def scaled_probability(case: Case, grid: Grid, listed: Contingencies, settings: Settings) -> Array:
    """Each element takes the factors of all its groups, and a contingency the largest of its elements'."""
    if not settings.scale_probability:
        return listed.probability
    factors = np.ones(grid.n_branches + grid.n_units)
    for branches, units, factor in select(case, "scale_probability", settings.scale_probability):
        factors[np.append(branches[grid.branch_rows], units[grid.unit_rows])] *= factor
    state, element = sparse.hstack([listed.branches, listed.units]).nonzero()
    largest = np.zeros(len(listed))
    np.maximum.at(largest, state, factors[element])
    return (listed.probability * largest).clip(0, 1)
