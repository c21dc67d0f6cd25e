"""Importance sampling: draw the states that lose load more often, and weigh each by how much.

Generation and load are tilted exponentially towards a shortfall. The network is drawn as it is, or with
every outage more likely, or with one of its small cut sets forced out. Part of the draws are always
plain, which bounds the weights whatever the tilts overlook.
"""

from itertools import combinations, islice

import numpy as np
from scipy.special import logsumexp

from rbscopf.arrays import Array, groups
from rbscopf.network.contingencies import marks, members
from rbscopf.reliability.components import DERATED, DOWN, UP
from rbscopf.reliability.system import System

TILTS, TILT_SHARES = np.array([0, 0.5, 1]), np.array([0.25, 0.25, 0.5])
PLAIN, INFLATED = 0.5, 0.1  # shares of the network's draws; the cut sets have the rest
MORE_OUTAGES = 1.5  # in an inflated draw
MOST_SUSPECTS = 1000


class GenerationTilt:
    """Without `wanted`, there is one plain tilt."""

    def __init__(self, system: System, wanted: bool) -> None:
        self._generation, self._plain, self._weight = system.generation, system.parts.probability, system.loads.weight
        self._order = np.argsort(self._generation.reserve, kind="stable")  # so that antithetic periods lie far apart
        self.shares: Array = TILT_SHARES if wanted else np.ones(1)
        self._theta: Array = TILTS * self._critical() if wanted else np.zeros(1)
        self._states, self._periods, self._log_scale = map(np.array, zip(*map(self._tilted, self._theta), strict=True))

    def _tilted(self, theta: float) -> tuple[Array, Array, float]:
        """Probabilities by [state, component] and by period, and the log of what normalises them."""
        with np.errstate(divide="ignore"):
            states, periods = (
                np.log(self._plain) + theta * self._generation.lost,
                np.log(self._weight) - theta * self._generation.reserve,
            )
        by_unit, whole = logsumexp(states, axis=0), logsumexp(periods)
        return np.exp(states - by_unit), np.exp(periods - whole), by_unit.sum() + whole

    def _critical(self) -> float:
        """The tilt at which the mean outage uses up the mean reserve, by halving."""
        lost = self._generation.lost
        low, high = 0.0, 20 / (lost.max(initial=0) or np.inf)
        for _ in range(30):
            states, periods, _ = self._tilted(middle := (low + high) / 2)
            low, high = (middle, high) if (states * lost).sum() < periods @ self._generation.reserve else (low, middle)
        return low

    def draw(self, tilt: Array, uniform: Array) -> tuple[Array, Array, Array]:
        """States, periods, and how much likelier each draw is here than in truth. The last column picks the period."""
        down, derated = self._states[tilt, DOWN], self._states[tilt, DERATED]
        states = np.where(uniform[:, :-1] < down, DOWN, np.where(uniform[:, :-1] < down + derated, DERATED, UP))
        periods = np.empty(len(tilt), int)
        for kind, rows in groups(tilt):
            cumulative = self._periods[kind, self._order].cumsum()
            periods[rows] = self._order[np.searchsorted(cumulative[:-1], uniform[rows, -1] * cumulative[-1], "right")]
        score = self._generation.outage(states) - self._generation.reserve[periods]
        ratio = np.exp((np.outer(score, self._theta) - self._log_scale).clip(None, 600)) @ self.shares
        return states.astype(np.int8), periods, ratio


class NetworkTilt:
    """`shares` are of the plain draw, the inflated one, and then each cut set's."""

    def __init__(self, system: System, wanted: bool) -> None:
        self.own = np.flatnonzero(system.parts.in_network)
        sets, harm = _cut_sets(system, self.own) if wanted and len(self.own) else ([], np.zeros(0))
        self._sets, inflated = marks(sets, len(self.own)), INFLATED * wanted
        forced = (1 - PLAIN - INFLATED) * harm / (harm.sum() or 1)
        self.shares = np.concatenate([[1 - inflated - forced.sum(), inflated], forced])

    def draw(self, kind: Array, uniform: Array, chance: Array) -> tuple[Array, Array]:
        """Which are down, and how much likelier that is here. `chance` is each one's true chance of being down."""
        chance = chance.clip(1e-300, 1 - 1e-12)
        raised = np.maximum(chance, (chance + MORE_OUTAGES / max(1, len(self.own))).clip(0, 0.5))
        down = uniform < np.where((kind == 1)[:, None], raised, chance)
        for cut, rows in groups(kind):
            if cut >= 2:
                down[np.ix_(rows, members(self._sets, cut - 2))] = True
        inflated = np.log(np.where(down, raised / chance, (1 - raised) / (1 - chance))).sum(axis=1)
        whole = down @ self._sets.T == np.diff(self._sets.indptr)
        forced = np.exp((-np.log(chance) @ self._sets.T).clip(None, 600)) * whole
        return down, self.shares[0] + self.shares[1] * np.exp(inflated.clip(None, 600)) + forced @ self.shares[2:]


def _suspects(system: System, own: Array, chance: Array) -> list[Array]:
    """Single outages, then pairs that split the network, then other pairs; the likelier first."""
    order, branches = np.argsort(-chance, kind="stable").tolist(), system.parts.branches
    first = np.append(system.problem.grid.loop_marks[branches.indices], np.uint64(0))[branches.indptr[own]]
    splitting = [pair for mark, alike in groups(first) if mark for pair in combinations(alike[:20].tolist(), 2)]
    others = (tuple(sorted((order[i], order[j]))) for j in range(len(order)) for i in range(j))
    sets = dict.fromkeys(
        [*((c,) for c in order[:MOST_SUSPECTS]), *splitting[:MOST_SUSPECTS], *islice(others, MOST_SUSPECTS)]
    )
    return [np.array(members) for members in sets]


def _cut_sets(system: System, own: Array) -> tuple[list[Array], Array]:
    """The outages that add to the loss at peak load with every unit up, and how often to force each."""
    parts = system.parts
    hours = np.column_stack([parts.weather_hours, [1, 0]])[:, parts.region]
    chance = ((parts.failure / (parts.failure + parts.repair) * hours).sum(axis=0) / hours.sum(axis=0))[own]
    sets = _suspects(system, own, chance)
    states, mw = np.zeros((len(sets) + 1, len(parts)), np.int8), np.zeros(len(sets) + 1)
    for row, members_ in enumerate(sets):
        states[row, own[members_]] = DOWN
    system.evaluator.program.restart()
    losses = system.evaluator.losses(states, np.full(len(states), system.loads.total.argmax()))
    mw[losses.rows] = losses.by_bus.sum(axis=1)
    alone = {int(lost[0]): cut for lost, cut in zip(sets, mw, strict=False) if len(lost) == 1}
    added = mw[:-1] - [mw[-1] if len(lost) == 1 else max(alone.get(c, 0) for c in lost.tolist()) for lost in sets]
    harmful = np.flatnonzero(added > 1e-3)
    probability = np.array([chance[sets[i]].prod() for i in harmful])
    harm = (
        probability * (1 + added[harmful] / np.average(added[harmful], weights=probability))
        if len(harmful)
        else probability
    )
    return [sets[i] for i in harmful], harm
