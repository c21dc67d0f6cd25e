"""Risk over two transfers, simulated at each point of a grid (Irizarry-Rivera 5.3.4)."""

import math

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.dynamics.faults import FaultList
from rbscopf.dynamics.impact import Impacts
from rbscopf.dynamics.results import NOMOGRAM
from rbscopf.dynamics.run import Fault
from rbscopf.dynamics.setup import Setup
from rbscopf.dynamics.stability import Outcome, loss_impacts, outcome, side_by_side
from rbscopf.dynamics.transfer import Transfer, path_of, point_at, require_room

ALONG, ACROSS = 15, 9


def nomogram_outputs(setup: Setup, first: Transfer, second: Transfer, top: float) -> list[Array]:
    """The second transfer leaves the first's units alone, and a second plant stays put as the first moves."""
    n_branches = setup.grid.n_branches
    second = second.keeping(first.weights[n_branches:] != 0)
    first = first.keeping(second.weights[n_branches:] != 0)
    across, outputs = require_room(path_of(setup, second, setup.mw), second), []
    for level in np.linspace(across.levels[0], across.levels[-1], ACROSS):
        along = path_of(setup, first, across.at(level))
        outputs += [along.at(own) for own in np.linspace(along.levels[0], min(along.levels[-1], top), ALONG)]
    return outputs


def _simulated(setup: Setup, outputs: list[Array], faults: list[Fault]) -> list[list[Outcome] | None]:
    starts = (setup.started(setup.with_outputs(mw)) for mw in outputs)
    return [[outcome(start, fault) for fault in faults] if start else None for start in starts]


def nomogram_table(
    setup: Setup,
    transfers: tuple[Transfer, Transfer],
    outputs: list[Array],
    listed: FaultList,
    impacts: Impacts,
    scheduler: str | None,
) -> pd.DataFrame:
    """A point has no risk where its power flow or a run fails."""
    found = side_by_side(_simulated, setup, outputs, len(listed.faults), "nomogram", scheduler, listed.faults)
    rows = []
    for mw, own in zip(outputs, found, strict=True):
        point = point_at(setup, mw)
        unstable = listed.labels["probability"].to_numpy() @ loss_impacts(own, impacts, mw) if own else math.nan
        overload = impacts.overload_risk(impacts.overloads(point))
        rows.append((*(transfer.weights @ point for transfer in transfers), unstable, overload, unstable + overload))
    return NOMOGRAM.frame(*zip(*rows, strict=True))
