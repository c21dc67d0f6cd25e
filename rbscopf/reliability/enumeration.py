"""Ranked enumeration by the wind-chime scheme (PSERC 3.2.1).

Outages are ranked by severity. Each state's children add one outage that ranks after all of its own,
so that no state comes twice, and they are taken in that order.
"""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rbscopf.arrays import Array, batches, totals
from rbscopf.reliability.components import DERATED, DOWN, UP
from rbscopf.reliability.system import System
from rbscopf.reliability.tally import Tally
from rbscopf.reliability.weather import by_component, region_chain
from rbscopf.results.store import Journal
from rbscopf.workers import progress

OVERLOAD_PERIODS = 24  # of a longer series, spread evenly over its loads
SMALL_SYSTEM = 24  # modes; a system of more is never listed whole
MOST_LISTED = 1000  # of the states that lose load


@dataclass
class Listing:
    """`worst` has (EDNS, LOLP, probability, the outages) of the states that lose most."""

    tally: Tally = field(default_factory=lambda: Tally(1))
    count: int = 0
    covered: float = 0.0
    stopped: bool = False
    reused: int = 0
    worst: list[tuple[float, float, float, str]] = field(default_factory=list)


class WindChime:
    """A mode is a component and its state. A listed state is a row of modes' ranks."""

    def __init__(self, system: System, journal: Journal) -> None:
        self.system, parts, options = system, system.parts, system.options
        self._depth = min(
            len(parts), options.depth if options.depth is not None else 99 if options.min_probability else 2
        )
        self._chance, self._weathered = parts.probability, parts.region >= 0
        deepest = self._depth if options.depth is not None or not options.min_probability else 1
        self._chains = {r: region_chain(parts, r, deepest) for r in np.unique(parts.region[self._weathered]).tolist()}
        way, self._component = np.nonzero([parts.failure.any(axis=0), parts.derating > 0])
        self._state, self.found = np.array([DOWN, DERATED])[way], Listing()
        self._rank_modes()
        self._journal = journal
        self._known: deque[Array] = deque()  # by batch, which states an earlier run found to lose load
        self._unsaved: list[Array] = []
        for page in journal.earlier():
            self._known += page["lost"]
            self.found.tally.sums, self.found.covered = page["sums"], page["covered"]
            self.found.worst, system.evaluator.solved = list(map(tuple, page["worst"])), page["solved"]

    def _save(self) -> None:
        found = self.found
        page = {"lost": self._unsaved, "sums": found.tally.sums, "covered": found.covered, "worst": found.worst}
        self._journal.write(page | {"solved": self.system.evaluator.solved})
        self._unsaved = []

    def _loses_load(self, modes: Array) -> Array:
        """As `_evaluate`. A run that goes on from an earlier one walks the same tree, and knows its first batches."""
        if self._known:
            self.found.count += len(modes)
            self.found.reused += len(modes)
            return self._known.popleft()
        self._unsaved.append(lost := self._evaluate(modes))
        if self._journal.due:
            self._save()
        return lost

    def _rank_modes(self) -> None:
        """By the load that each loses at the peak, then by the capacity or rating that it takes out."""
        system, parts, each = self.system, self.system.parts, np.arange(len(self._state))[:, None]
        losses = system.evaluator.losses(self._states(each), np.full(len(each), system.loads.total.argmax()))
        rating = np.where(system.evaluator.rating < np.inf, system.evaluator.rating, 0)
        size = (parts.units @ system.loads.capacity.max(axis=0) + parts.branches @ rating / 2)[self._component]
        size = np.where(self._state == DERATED, parts.derated_mw[self._component], size)
        cut = totals(losses.rows, losses.by_bus.sum(axis=1), len(each))
        order = np.lexsort((self._component, -size, -cut.round(6)))
        self._component, self._state = self._component[order], self._state[order]

    def _states(self, modes: Array) -> Array:
        states = np.zeros((len(modes), len(self.system.parts)), np.int8)
        states[np.arange(len(modes))[:, None], self._component[modes]] = self._state[modes]
        return states

    def _probability(self, modes: Array) -> tuple[Array, Array]:
        """Of each state; and given the state, the chance of adverse weather in each region."""
        parts, component, state = self.system.parts, self._component[modes], self._state[modes]
        odds = np.where(self._weathered[component], 1, self._chance[state, component] / self._chance[UP, component])
        probability = self._chance[UP, ~self._weathered].prod() * odds.prod(axis=1)
        adverse = np.zeros((len(modes), parts.weather_hours.shape[1]))
        for region, chain in self._chains.items():
            for row, own in enumerate(parts.region[component] == region):
                by_weather = chain.get(tuple(sorted(component[row, own].tolist())), np.zeros(2))
                probability[row] *= by_weather.sum()
                adverse[row, region] = by_weather[1] / (by_weather.sum() or 1)
        return probability, adverse

    def run(self) -> Listing:
        options, found, limit = self.system.options, self.found, self.system.settings.time_limit
        level, started = np.zeros((1, 0), int), time.perf_counter()
        self._loses_load(level)
        for depth in range(1, self._depth + 1):
            children, streak = [np.zeros((0, depth), int)], np.zeros(len(level), int)
            for mode, component in enumerate(self._component.tolist()):
                progress(f"outages of {depth} at once", mode / len(self._component))
                parents = (level < mode).all(axis=1) & (self._component[level] != component).all(axis=1)
                parents = np.flatnonzero(parents & (streak < (options.successes or np.inf)))
                modes = np.column_stack([level[parents], np.full(len(parents), mode)])
                likely = self._probability(modes)[0] > (options.min_probability or 0)
                parents, modes = parents[likely], modes[likely]
                late = limit is not None and not self._known and time.perf_counter() - started > limit
                if len(modes) and (late or found.count + len(modes) > options.max_samples):
                    found.stopped = True
                    self._save()
                    return found
                for batch in batches(
                    np.arange(len(modes)), max(1, self.system.evaluator.batch // min(len(self.system.loads), 32))
                ):
                    streak[parents[batch]] = (streak[parents[batch]] + 1) * ~self._loses_load(modes[batch])
                children.append(modes)
            if not len(level := np.concatenate(children)):
                break
        return found

    def _moments(self, states: Array) -> tuple[Array, Array]:
        """The states and periods that may lose load. Where less load is never worse, halving finds them."""
        evaluator, order = self.system.evaluator, np.argsort(-self.system.loads.total, kind="stable")
        low, high = np.zeros(len(states), int), np.full(len(states), len(order))
        while evaluator.monotone and len(order) > 1 and len(open_ := np.flatnonzero(low < high)):
            middle = np.where(low[open_] > 0, (low[open_] + high[open_]) // 2, 0)
            lost = evaluator.losses(states[open_], order[middle]).lost_among(len(open_))[:, 0]
            low[open_], high[open_] = np.where(lost, middle + 1, low[open_]), np.where(lost, high[open_], middle)
        state, place = np.nonzero(np.arange(high.max()) < high[:, None])
        return state, order[place]

    def _evaluate(self, modes: Array) -> Array:
        """Add these states to the listing, and return which lose load."""
        system, loads, found, states = self.system, self.system.loads, self.found, self._states(modes)
        (probability, adverse), (state, period) = self._probability(modes), self._moments(states)
        losses = system.evaluator.losses(states[state], period)
        state, period, lost = state[losses.rows], period[losses.rows], losses.lost
        weight, one = probability[state] * loads.weight[period], np.zeros(len(state), int)
        found.tally.add_losses(one, weight, losses, states[state], system.available)
        exits = self._load_exits(state, period, lost)
        for after, rate in self._moves(modes, states, adverse):
            rows = np.flatnonzero(rate[state])
            goes_on = system.evaluator.losses(after[state[rows]], period[rows]).lost_among(len(rows))
            exits[rows] += rate[state[rows], None] * (lost[rows] & ~goes_on)
        short = system.generation.shortfall(states[state], period)
        found.tally.add("exits", one, weight, exits)
        found.tally.add("control", one, weight, np.column_stack([short > 0, short, 0 * short]))
        self._add_overloads(states, probability)
        lolp, edns = (totals(state, weight * values, len(modes)) for values in (1, losses.by_bus.sum(axis=1)))
        self._note(modes, probability, lolp, edns)
        return np.isin(np.arange(len(modes)), state)

    def _moves(self, modes: Array, states: Array, adverse: Array) -> Iterator[tuple[Array, Array]]:
        """Each repair of these states, and its rate. A failure can end a loss too, and a small system tries those."""
        rates, each = self.system.parts.rates(states, by_component(self.system.parts, adverse)), np.arange(len(modes))
        for i in range(modes.shape[1]):
            yield self._states(np.delete(modes, i, axis=1)), rates[0][each, self._component[modes[:, i]]]
        for c, state in zip(self._component, self._state, strict=True) if len(self._state) <= SMALL_SYSTEM else ():
            after = states.copy()
            after[:, c] = state
            yield after, rates[int(state == DERATED)][:, c] * (states[:, c] == UP)

    def _load_exits(self, state: Array, period: Array, lost: Array) -> Array:
        """The rate at which a step of the load ends each loss."""
        loads = self.system.loads
        keys = state * len(loads) + period
        order, exits = np.argsort(keys), np.zeros(lost.shape)
        steps = [((period + 1) % len(loads), 1.0)] if loads.in_order else enumerate(loads.weight)
        for following, chance in steps if len(keys) else ():
            wanted = state * len(loads) + following
            at = order[np.searchsorted(keys, wanted, sorter=order).clip(0, len(keys) - 1)]
            exits += chance / loads.step_hours * (lost & ~(lost[at] & (keys[at] == wanted)[:, None]))
        return exits

    def _add_overloads(self, states: Array, probability: Array) -> None:
        loads = self.system.loads
        periods, weight = np.arange(len(loads)), loads.weight
        if len(loads) > OVERLOAD_PERIODS:
            order = np.argsort(loads.total, kind="stable")
            middles = (np.arange(OVERLOAD_PERIODS) + 0.5) / OVERLOAD_PERIODS
            periods = order[np.searchsorted(weight[order].cumsum(), middles)]
            weight = np.full(len(middles), 1 / len(middles))
        weights = np.outer(probability, weight).ravel()
        for rows, over in self.system.evaluator.overloads(
            states.repeat(len(periods), axis=0), np.tile(periods, len(states))
        ):
            self.found.tally.add("overload", np.zeros(len(rows), int), weights[rows], over)

    def _note(self, modes: Array, probability: Array, lolp: Array, edns: Array) -> None:
        found, parts = self.found, self.system.parts
        found.count, found.covered = found.count + len(modes), found.covered + probability.sum()
        least = found.worst[-1][0] if len(found.worst) == MOST_LISTED else 0
        for row in np.flatnonzero(edns > least):
            names = (
                f"{parts.element[c]} {parts.ids[c]}{' derated' * (state == DERATED)}"
                for c, state in zip(self._component[modes[row]].tolist(), self._state[modes[row]].tolist(), strict=True)
            )
            found.worst.append((edns[row], lolp[row], probability[row], " + ".join(names) or "intact"))
        found.worst = sorted(found.worst, reverse=True)[:MOST_LISTED]
