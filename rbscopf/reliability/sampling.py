"""State sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.reliability.components import DERATED, DOWN, UP
from rbscopf.reliability.evaluation import Losses
from rbscopf.reliability.importance import Proposal, often_lost
from rbscopf.reliability.system import System
from rbscopf.reliability.tally import Moments, Tally
from rbscopf.reliability.weather import by_component, draw_weather


@dataclass(frozen=True)
class Batch:
    """`plain` counts the independent trials of the true distribution, and `years` has a row for each simulated."""

    moments: Moments
    samples: int
    plain: int
    solved: Array
    years: Array | None = None


def begin(system: System, number: int) -> np.random.Generator:
    """A batch depends on the seed and its number alone, so that no result depends on the process that makes it."""
    system.evaluator.program.restart()
    system.evaluator.solved = np.zeros(3, int)
    return np.random.default_rng([system.settings.seed, number])


class Sampler:
    def __init__(self, system: System) -> None:
        self.system, options = system, system.options
        self._proposal = Proposal(system, options.importance and not often_lost(system))
        self.size = min(system.evaluator.batch, max(2, options.max_samples // 2 * 2))

    def __reduce__(self) -> tuple[Any, ...]:
        return Sampler, (self.system,)

    def batch(self, number: int) -> Batch:
        system, parts, rng = self.system, self.system.parts, begin(self.system, number)
        trials = self.size // (1 + system.options.antithetic)
        trial, uniform = np.arange(self.size) % trials, rng.random((trials, len(parts) + 1))
        uniform = np.vstack([uniform, 1 - uniform])[: self.size]
        tilt, kind = (
            rng.choice(len(own.shares), trials, p=own.shares) for own in (self._proposal.generation, self._proposal)
        )
        adverse, chance = draw_weather(parts, rng, trials)
        states, periods, weight = self._proposal.draw(tilt[trial], kind[trial], uniform, chance[trial])
        weight, tally = weight * trials / self.size, Tally(trials)
        for rows, over in system.evaluator.overloads(states, periods):
            tally.add("overload", trial[rows], weight[rows], over)
        losses = system.evaluator.losses(states, periods)
        trial, weight, states, periods = (values[losses.rows] for values in (trial, weight, states, periods))
        tally.add_losses(trial, weight, losses, states, 1 - chance[trial] - parts.probability[DERATED])
        exits, own_exits = self._exits(rng, losses, states, periods, by_component(parts, adverse[trial]))
        short = system.generation.shortfall(states, periods)
        tally.add("exits", trial, weight, exits)
        tally.add("control", trial, weight, np.column_stack([short > 0, short, own_exits * (short > 0)]))
        return Batch(tally.moments(), self.size, int(((tilt == 0) & (kind == 0)).sum()), system.evaluator.solved)

    def _exits(
        self, rng: np.random.Generator, losses: Losses, states: Array, periods: Array, adverse: Array
    ) -> tuple[Array, Array]:
        """The rate at which each state's loss ends, for the system and each bus, and for generation alone.

        One transition is drawn, and the load takes one step. No outage is assumed to do only harm.
        """
        system, count, loads = self.system, len(states), self.system.loads
        cumulative = np.hstack(system.parts.rates(states, adverse)).cumsum(axis=1)
        steps = [(states, loads.following(periods, rng), np.full(count, 1 / loads.step_hours))] * (len(loads) > 1)
        if len(system.parts):
            way, component = np.divmod(
                (cumulative > rng.random((count, 1)) * cumulative[:, -1:]).argmax(axis=1), states.shape[1]
            )
            after, each = states.copy(), np.arange(count)
            after[each, component] = np.where(way, DERATED, np.where(states[each, component] == UP, DOWN, UP))
            steps.append((after, periods, cumulative[:, -1]))
        exits, own_exits = np.zeros(losses.lost.shape), np.zeros(count)
        for then, period, rate in steps:
            exits += rate[:, None] * (losses.lost & ~system.evaluator.losses(then, period).lost_among(count))
            own_exits += rate * (system.generation.shortfall(then, period) == 0)
        return exits, own_exits
