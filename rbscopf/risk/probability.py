"""The contingency list and its probabilities."""

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.columns import positions
from rbscopf.case.settings import Settings
from rbscopf.network.contingencies import Contingencies
from rbscopf.network.grid import Grid

HOURS_PER_YEAR = 8760


def proxy_probability(reactance: Array) -> Array:
    """In proportion to |x|, a stand-in for line length (Wang 3.5.1); they sum to at most 0.1."""
    size = np.abs(reactance)
    relative = size / size.mean() if size.any() else np.ones(len(size))
    return min(0.002, 0.1 / max(len(size), 1)) * relative


def poisson_probability(failures_per_year: Array, hours: float) -> Array:
    """The chance that each element fails in the interval while no other does (Wang 2.13)."""
    rate = failures_per_year * hours / HOURS_PER_YEAR
    return -np.expm1(-rate) * np.exp(rate - rate.sum())


def contingency_list(case: Case, grid: Grid, settings: Settings) -> tuple[Contingencies, pd.DataFrame]:
    """The contingencies that the settings choose, and a table of those left out, with the reason."""
    source = _source(case, settings)
    reason = "they trip nothing that is in service"
    if source == "default":
        rows, reason = _every_branch(grid), "they split the network"
    elif source == "outages":
        rows = _named(case.outages)
    else:
        rows = case.contingencies.iloc[: 0 if source == "none" else None]
    is_branch = (rows["element"] == "branch").to_numpy()
    position = np.where(is_branch, positions(grid.branch_ids, rows["id"]), positions(grid.unit_ids, rows["id"]))
    live = position >= 0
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
    skipped = rows.loc[~rows["contingency"].isin(names), ["contingency", "element", "id"]].assign(reason=reason)
    return Contingencies(np.asarray(names), probability, branches, units), skipped.reset_index(drop=True)


def _source(case: Case, settings: Settings) -> str:
    if settings.contingencies:
        return settings.contingencies if settings.contingencies in ("none", "default") else "table"
    if settings.outages:
        return "outages"
    return "table" if len(case.contingencies) else "outages" if len(case.outages) else "default"


def _named(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(contingency=[f"{kind} {id}" for kind, id in zip(rows["element"], rows["id"], strict=True)])


def _every_branch(grid: Grid) -> pd.DataFrame:
    probability = np.full(grid.n_branches, np.nan)
    probability[~grid.is_bridge] = proxy_probability(grid.reactance[~grid.is_bridge])
    return _named(pd.DataFrame({"element": "branch", "id": grid.branch_ids, "probability": probability}))
