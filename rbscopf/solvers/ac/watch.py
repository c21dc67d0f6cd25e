"""Which gauges, in which states, get rows in the next program."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array, ranges, totals
from rbscopf.formulation.ac_limits import AcLimits
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import NO_PAIRS, Pairs, join
from rbscopf.solvers.ac.survey import Survey

ALONE = 4  # of a gauge's states on each side of a corner of its severity, the nearest that are not bundled


@dataclass(frozen=True)
class Watched:
    """A row bounds a mean level: `entries` are its gauges and states with their shares, and `row` says whose each is.

    The first rows are for the `limits`, and the others for the `bundles`, each of which carries severity with the
    weight that is its value. Those two hold an item and one of its states, and `owner` counts through both.
    """

    limits: Pairs
    bundles: Pairs
    entries: Pairs
    row: Array
    owner: Array

    @property
    def is_risk(self) -> Array:
        """By row."""
        return self.owner >= len(self.limits)


def watch(survey: Survey, remembered: Pairs, minds_risk: bool, whole: Array) -> Watched:
    """The worst states of each near limit, those that have bound before, and all that is near severity."""
    limits, problem = survey.limits, survey.limits.problem
    near = join([Pairs(limits.item[survey.near.branch], survey.near.state, survey.near.value), remembered]).summed()
    near = near[~np.isin(near.state, survey.absent) & np.isfinite(limits.of(near))]
    risky, weight = NO_PAIRS, problem.risk.weight
    if minds_risk:
        counts = (weight > 0) | (problem.total_severity.weight * problem.settings.severity_cost > 0)
        risky = survey.stressed[
            counts[survey.stressed.state] & np.isfinite(limits.severity.pieces(survey.stressed)[0][:, 0])
        ]
    alone = np.isin(risky.state, [INTACT, *whole]) | bool(problem.settings.severity_cost)
    first, bundle = _bundled(limits, risky, alone)
    mass = weight[risky.state] + 1e-300
    share = mass / totals(bundle, mass, len(first))[bundle]
    items = limits.item[risky.branch]
    bundles = Pairs(items[first], risky.state[first], totals(bundle, weight[risky.state], len(first)))
    entries = join([near.valued(np.ones(len(near))), Pairs(items, risky.state, share)])
    return _at_both_ends(limits, near, bundles, entries, np.append(np.arange(len(near)), len(near) + bundle))


def _bundled(limits: AcLimits, risky: Pairs, alone: Array) -> tuple[Array, Array]:
    """One member of each bundle, and each pair's bundle.

    States on one piece of a severity curve have the severity of their mean, so they can share a row. The bundles double
    in size with their distance from the nearest corner, which leaves a few dozen rows for any number of states.
    """
    above = risky.value[:, None] - limits.severity.pieces(risky)[0]
    piece, distance = (above > 0).sum(axis=1), np.abs(above).min(axis=1, initial=np.inf)
    family = (risky.branch * (above.shape[1] + 1) + piece) * 2 + alone
    order, rank = np.lexsort((distance, family)), np.zeros(len(risky), int)
    sizes = np.unique(family, return_counts=True)[1]
    rank[order] = ranges(np.zeros(len(sizes), int), sizes)
    tier = np.where(alone | (rank < ALONE), rank, ALONE + np.log2(rank.clip(ALONE) / ALONE).astype(int))
    _, first, bundle = np.unique(family * (len(risky) + 1) + tier, return_index=True, return_inverse=True)
    return first, bundle


def _at_both_ends(limits: AcLimits, near: Pairs, bundles: Pairs, entries: Pairs, owner: Array) -> Watched:
    flows = limits.is_flow[entries.branch]
    twins = Pairs(limits.twin[entries.branch], entries.state, entries.value)[flows]
    keys, row = np.unique(np.append(2 * owner, 2 * owner[flows] + 1), return_inverse=True)
    return Watched(near, bundles, join([entries, twins]), row, keys // 2)
