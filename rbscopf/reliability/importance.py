"""Importance sampling: draw the states that lose load more often, and weigh each by how much.

Generation and load are tilted exponentially towards a shortfall. On top of that the network is drawn
as it is, or with every outage more likely, or with a small set of outages forced that loses load.
Part of the draws are always plain, which bounds the weights.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from rbscopf.arrays import Array, groups, totals
from rbscopf.network.contingencies import marks, members
from rbscopf.reliability.components import DERATED, DOWN, UP
from rbscopf.reliability.system import System
from rbscopf.reliability.weather import draw_weather

TILTS, TILT_SHARES = np.array([0, 0.5, 1]), np.array([0.25, 0.25, 0.5])
PLAIN, INFLATED = 0.5, 0.1  # shares of the network's draws; the cut sets have the rest
MORE_OUTAGES = 1.5  # in an inflated draw
MOST_SUSPECTS, MOST_FORCED = 1000, 300  # of each kind tried, and of all that are kept
PILOT, PILOT_BATCH = 1000, 100  # draws
OFTEN = 0.01  # of them
COMMON, FEW_STEERED = 0.003, 0.1  # generation's LOLP, and the part of the usual shares that is steered from there on
NEGLIGIBLE = 1e-6  # generation's LOLP, over the chance of the forced sets
MOST_AROUND = 5  # branches at a bus whose isolation is tried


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

    def draw(self, tilt: Array, uniform: Array) -> tuple[Array, Array]:
        """States and periods. The last column picks the period."""
        down, derated = self._states[tilt, DOWN], self._states[tilt, DERATED]
        states = np.where(uniform[:, :-1] < down, DOWN, np.where(uniform[:, :-1] < down + derated, DERATED, UP))
        periods = np.empty(len(tilt), int)
        for kind, rows in groups(tilt):
            cumulative = self._periods[kind, self._order].cumsum()
            periods[rows] = self._order[np.searchsorted(cumulative[:-1], uniform[rows, -1] * cumulative[-1], "right")]
        return states.astype(np.int8), periods

    def ratios(self, states: Array, periods: Array) -> Array:
        """By [draw, tilt]: how much likelier it is under that tilt than in truth, times the tilt's share."""
        score = self._generation.outage(states) - self._generation.reserve[periods]
        return np.exp((np.outer(score, self._theta) - self._log_scale).clip(None, 600)) * self.shares

    @property
    def down(self) -> Array:
        """The chance of being down, by [tilt, component]."""
        return self._states[:, DOWN]


class Proposal:
    """`shares` are of the network's plain draw, the inflated one, and then each forced set's."""

    def __init__(self, system: System, wanted: bool) -> None:
        parts = system.parts
        self._own = parts.in_network
        sets, harm = _harmful_sets(system) if wanted else ([], np.zeros(0))
        # On a large system a shortfall of capacity is far-fetched, and states near one are the slowest to solve.
        short = system.generation.expected()[0]
        tilted = wanted and NEGLIGIBLE * harm.sum() <= short < COMMON
        # Where plain draws often show a shortfall, few are steered, since each of those may need an LP.
        steered = FEW_STEERED if short >= COMMON else 1.0
        self.generation = GenerationTilt(system, tilted)
        self._sets, inflated = marks(sets, len(parts)), INFLATED * wanted * steered
        forced = steered * (1 - PLAIN - INFLATED) * harm / (harm.sum() or 1)
        self.shares = np.concatenate([[1 - inflated - forced.sum(), inflated], forced])
        units = np.where(self._own, 1, self.generation.down).clip(1e-300)
        self._by_tilt = forced * np.exp((-np.log(units) @ self._sets.T).clip(None, 300))

    def draw(self, tilt: Array, kind: Array, uniform: Array, chance: Array) -> tuple[Array, Array, Array]:
        """States, periods and their weights. `chance` is each component's true chance of being down."""
        (states, periods), own = self.generation.draw(tilt, uniform), self._own
        chance = chance[:, own].clip(1e-300, 1 - 1e-12)
        raised = np.maximum(chance, (chance + MORE_OUTAGES / max(1, own.sum())).clip(0, 0.5))
        states[:, own] = uniform[:, :-1][:, own] < np.where((kind == 1)[:, None], raised, chance)
        for forced, rows in groups(kind):
            if forced >= 2:
                states[np.ix_(rows, members(self._sets, forced - 2))] = DOWN
        down = states == DOWN
        inflated = np.log(np.where(down[:, own], raised / chance, (1 - raised) / (1 - chance))).sum(axis=1)
        whole = down @ self._sets.T == np.diff(self._sets.indptr)
        rarity = np.exp((-np.log(chance) @ self._sets[:, own].T).clip(None, 300)) * whole
        unforced = self.shares[0] + self.shares[1] * np.exp(inflated.clip(None, 300))
        ratio = unforced[:, None] + np.einsum("ds,ts->dt", rarity, self._by_tilt)
        return states, periods, 1 / (ratio * self.generation.ratios(states, periods)).sum(axis=1)


def often_lost(system: System) -> bool:
    """Whether the network loses load in so many plain draws that steering them would only add LP solves."""
    parts, rng, plain, seen = system.parts, np.random.default_rng(0), np.zeros(PILOT_BATCH, int), 0
    proposal = Proposal(system, False)
    system.scout.program.restart()
    for _ in range(PILOT // PILOT_BATCH):
        uniform, (_, chance) = rng.random((PILOT_BATCH, len(parts) + 1)), draw_weather(parts, rng, PILOT_BATCH)
        states, periods, _ = proposal.draw(plain, plain, uniform, chance)
        rows = system.scout.losses(states, periods).rows
        seen += int(np.count_nonzero(system.generation.shortfall(states[rows], periods[rows]) == 0))
        if seen >= OFTEN * PILOT:
            return True
    return False


def _isolating(system: System, chance: Array) -> Iterator[tuple[int, ...]]:
    """For each bus with load, the likeliest outages that take all its branches; and those with its units too."""
    parts, grid = system.parts, system.problem.grid
    likeliest, at_bus = np.full(grid.n_branches, -1), sparse.csr_array(abs(grid.incidence).T)
    for c in np.argsort(chance, kind="stable"):
        likeliest[members(parts.branches, c)] = c
    units = sparse.csr_array(parts.units.T)
    for bus in np.flatnonzero((system.loads.mw > 0).any(axis=0)).tolist():
        around = likeliest[members(at_bus, bus)]
        if len(around) <= MOST_AROUND and (around >= 0).all():
            own = units[np.flatnonzero(grid.unit_bus == bus)].indices
            yield from (tuple(np.union1d(around, more).astype(int).tolist()) for more in (own[:0], own[:1], own))


def _suspects(system: System, chance: Array) -> list[tuple[int, ...]]:
    """Single outages, pairs that split the network, sets that isolate a bus, and other pairs; the likelier first."""
    parts, order = system.parts, np.argsort(-chance, kind="stable").tolist()
    marked = np.append(system.problem.grid.loop_marks[parts.branches.indices], np.uint64(0))
    first = marked[parts.branches.indptr[:-1]] * (np.diff(parts.branches.indptr) > 0)
    splitting = (pair for mark, alike in groups(first) if mark for pair in combinations(alike[:20].tolist(), 2))
    lines, units = ([c for c in order if kind[c]] for kind in (parts.in_network, ~parts.in_network))
    pairs = ((lines[i], lines[j]) for j in range(len(lines)) for i in range(j))
    mixed = ((line, unit) for unit in units for line in lines[: max(1, 2 * MOST_SUSPECTS // len(units))])
    kinds = ((c,) for c in lines), splitting, _isolating(system, chance), pairs
    found = [own for kind in kinds for own in islice(kind, MOST_SUSPECTS)] + list(mixed)
    return list(dict.fromkeys(tuple(sorted(own)) for own in found if own))


def _harmful_sets(system: System) -> tuple[list[Array], Array]:
    """The suspects that lose more at peak load than any one of their outages does, and how often to force each."""
    parts = system.parts
    hours = np.column_stack([parts.weather_hours, [1, 0]])[:, parts.region]
    chance = (parts.failure / (parts.failure + parts.repair) * hours).sum(axis=0) / hours.sum(axis=0)
    suspects = _suspects(system, chance)
    sets = [(), *dict.fromkeys([*((c,) for own in suspects for c in own), *suspects])]
    states = DOWN * marks([np.array(own, int) for own in sets], len(parts)).astype(np.int8).toarray()
    periods = np.full(len(sets), system.loads.total.argmax())
    system.scout.program.restart()
    losses = system.scout.losses(states, periods)
    beyond = totals(losses.rows, losses.by_bus.sum(axis=1), len(sets)) - system.generation.shortfall(states, periods)
    mw = dict(zip(sets, beyond, strict=True))
    added = np.array([mw[own] - max(mw[(c,) if len(own) > 1 else ()] for c in own) for own in suspects])
    probability = np.array([chance[list(own)].prod() for own in suspects]) * (added > 1e-3)
    harm = probability * (1 + added / (np.average(added, weights=probability) if probability.any() else 1))
    kept = np.argsort(-harm, kind="stable")[: min(MOST_FORCED, np.count_nonzero(harm))]
    return [np.array(suspects[i]) for i in kept], harm[kept]
