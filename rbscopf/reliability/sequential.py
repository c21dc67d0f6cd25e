"""Sequential simulation. Years are independent, each starting from a draw of the steady state."""

from typing import Any

import numpy as np

from rbscopf.arrays import Array, ranges
from rbscopf.reliability.components import DERATED, DOWN, UP
from rbscopf.reliability.sampling import Batch, begin
from rbscopf.reliability.system import System
from rbscopf.reliability.tally import Tally
from rbscopf.reliability.weather import draw_weather

STATES_PER_BATCH = 10  # times the evaluator's batch
OVERLOAD_LOOKS = 50  # a year, at random times


class Simulator:
    def __init__(self, system: System) -> None:
        self.system, parts, loads = system, system.parts, system.loads
        self._steps = int(np.ceil(loads.hours / loads.step_hours - 1e-9))
        events = 2 * loads.hours * (parts.failure[0] + parts.derating).sum() + OVERLOAD_LOOKS
        states = events + self._steps * (0.02 if system.evaluator.monotone else 1)
        self.size = int(np.clip(STATES_PER_BATCH * system.evaluator.batch // states, 1, system.options.max_years))

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.system,)

    def _weather_changes(self, rng: np.random.Generator, adverse: Array) -> Array:
        """The sorted times of every change, with each [year, region] on a stretch of its own."""
        hours, span = self.system.parts.weather_hours, self.system.loads.hours
        track, weather, now, changes = np.arange(adverse.size), adverse.ravel().astype(int), np.zeros(adverse.size), []
        while len(track):
            now = now + rng.exponential(hours[weather, track % hours.shape[1]])
            track, weather, now = track[now < span], 1 - weather[now < span], now[now < span]
            changes.append(track * span + now)
        return np.sort(np.concatenate([np.zeros(0), *changes]))

    def _history(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """For each stretch of unchanging components: its year, its starting hour and its states."""
        parts, span, count = self.system.parts, self.system.loads.hours, len(self.system.parts)
        adverse, chance = draw_weather(parts, rng, self.size)
        uniform, changes = rng.random(chance.shape), self._weather_changes(rng, adverse)
        first = np.where(uniform < chance, DOWN, np.where(uniform < chance + parts.probability[DERATED], DERATED, UP))
        (year, c), state, now = np.divmod(np.arange(first.size), max(1, count)), first.ravel(), np.zeros(first.size)
        ways = np.array([[parts.failure[w], parts.repair[w], parts.recovery] for w in (0, 1)])
        events = [(np.arange(self.size), np.zeros(self.size), np.zeros(self.size, int), np.zeros(self.size, int))]
        while len(c):
            # Moves are proposed at the rate of the worse weather, and taken at that of the true one.
            fastest = ways[:, state, c].max(axis=0) + parts.derating[c] * (state == UP)
            now = now + rng.exponential(1 / fastest)
            year, c, state, fastest, now = (values[now < span] for values in (year, c, state, fastest, now))
            track = year * adverse.shape[1] + parts.region[c]
            flips = np.searchsorted(changes, track * span + now) - np.searchsorted(changes, track * span)
            weather = (np.append(adverse, False)[track] + flips) % 2 * (parts.region[c] >= 0)
            pick, rate = rng.random(len(c)) * fastest, ways[weather, state, c]
            derates = (state == UP) & (pick < rate + parts.derating[c])
            after = np.where(pick < rate, np.where(state == UP, DOWN, UP), np.where(derates, DERATED, state))
            events.append(
                (year[after != state], now[after != state], c[after != state], (after - state)[after != state])
            )
            state = after
        year, now, c, jump = map(np.concatenate, zip(*events, strict=True))
        order = np.lexsort((now, year))
        jumps = np.zeros((len(order), max(1, count)), np.int8)
        jumps[np.arange(len(order)), c[order]] = jump[order]
        total, year = jumps.cumsum(axis=0, dtype=np.int8)[:, :count], year[order]
        return (
            year,
            now[order],
            total + (first.astype(np.int8) - total[np.searchsorted(year, np.arange(self.size))])[year],
        )

    def _worth_a_look(self, states: Array, first: Array, last: Array, periods: Array) -> Array:
        """The stretches that may lose load: where less load is never worse, those that do at their own peak."""
        if not self.system.evaluator.monotone:
            return np.arange(len(states))
        order = np.argsort(self.system.loads.total, kind="stable")
        rank = np.append(np.argsort(order)[periods.ravel()], 0)
        peak = order[np.maximum.reduceat(rank, np.column_stack([first, last + 1]).ravel())[::2]]
        return self.system.evaluator.losses(states, peak).rows

    def batch(self, number: int) -> Batch:
        system, loads, rng, width = self.system, self.system.loads, begin(self.system, number), self._steps + 1
        year, start, states = self._history(rng)
        # One more period, of no length, shows whether a loss ends with the year.
        periods = (
            rng.choice(len(loads), (self.size, width), p=loads.weight)
            if not loads.in_order
            else np.tile(np.arange(width) % len(loads), (self.size, 1))
        )
        ends_year = np.append(np.diff(year), 1) > 0
        end = np.where(ends_year, loads.hours, np.roll(start, -1))
        first = (start // loads.step_hours).astype(int)
        last = np.where(ends_year, self._steps, (end // loads.step_hours).astype(int))
        looked = self._worth_a_look(states, year * width + first, year * width + last, periods)
        counts = (last - first + 1)[looked]
        stretch, step = np.repeat(looked, counts), ranges(first[looked], counts)
        losses = system.evaluator.losses(states[stretch], periods[year[stretch], step])
        stretch, step, tally = stretch[losses.rows], step[losses.rows], Tally(self.size)
        hours = np.minimum(end[stretch], (step + 1) * loads.step_hours) - np.maximum(
            start[stretch], step * loads.step_hours
        )
        trial, weight = year[stretch], hours.clip(0) / loads.hours
        tally.add_losses(trial, weight, losses, states[stretch], system.available)
        short = system.generation.shortfall(states[stretch], periods[trial, step])
        # Each moment's successor is the next step of its stretch, or the same step of the next stretch.
        lost = np.column_stack([losses.lost, short > 0])
        goes_on = np.append((np.diff(stretch) + np.diff(step) == 1) & (np.diff(trial) == 0), False)[: len(step)]
        goes_on &= np.roll(stretch, -1) == stretch + (step == last[stretch])
        exits = lost & ~(np.roll(lost, -1, axis=0) & goes_on[:, None]) & (step < self._steps)[:, None]
        tally.add("exits", trial, np.full(len(trial), 1 / loads.hours), exits[:, :-1])
        tally.add(
            "control",
            trial,
            np.ones(len(trial)),
            np.column_stack([weight * (short > 0), weight * short, exits[:, -1] / loads.hours]),
        )
        self._add_overloads(rng, tally, year * loads.hours + start, states, periods)
        years = np.column_stack([tally.sums[name][:, 0] for name in ("lolp", "edns", "exits")]) * loads.hours
        return Batch(tally.moments(), self.size, self.size, system.evaluator.solved, years)

    def _add_overloads(
        self, rng: np.random.Generator, tally: Tally, starts: Array, states: Array, periods: Array
    ) -> None:
        loads, year = self.system.loads, np.repeat(np.arange(self.size), OVERLOAD_LOOKS)
        hour = rng.random(len(year)) * loads.hours
        stretch = np.searchsorted(starts, year * loads.hours + hour, "right") - 1
        for rows, over in self.system.evaluator.overloads(
            states[stretch], periods[year, (hour // loads.step_hours).astype(int)]
        ):
            tally.add("overload", year[rows], np.full(len(rows), 1 / OVERLOAD_LOOKS), over)
