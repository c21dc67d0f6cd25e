"""The four methods, each giving the indices in one form."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import InputError
from rbscopf.reliability.enumeration import WindChime
from rbscopf.reliability.sampling import Batch, Sampler
from rbscopf.reliability.sequential import Simulator
from rbscopf.reliability.system import System
from rbscopf.reliability.tally import Moments
from rbscopf.results.store import Journal
from rbscopf.workers import Watcher, run_tasks, watcher

LEAST_BATCHES, LEAST_SEEN = 4, 100  # before an error is trusted: batches, and trials that lost load
_PROGRESS = ("samples", "plain", "solved", "years", "trail")
FEW = 20  # trials
UNSEEN = 3.0  # an event that n trials never show has, at 95% confidence, a probability below this over n


@dataclass
class Estimates:
    """By measure, as in `Tally`: values and their standard errors. `upper` has bounds on lolp and edns."""

    status: str
    values: dict[str, Array]
    errors: dict[str, Array] = field(default_factory=dict)
    upper: dict[str, Array] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, Any] = field(default_factory=dict)  # of the method's own tables
    messages: list[str] = field(default_factory=list)


def by_convolution(system: System) -> Estimates:
    parts, generation = system.parts, system.generation
    if generation.varying.any() or (parts.units.sum(axis=1) * (parts.element == "group")).any():
        raise InputError(
            "convolution needs units that fail on their own and keep one capacity, and here some are in a group or "
            "follow a series. Use --method sampling with --network copper."
        )
    values = dict(zip(("lolp", "edns", "exits"), generation.expected()[:, None], strict=True))
    said = [f"Unit sizes are rounded down to steps of {generation.step:.3g} MW, so the indices are slightly low."]
    figures, errors = {"lole_days": generation.loss_days()}, dict.fromkeys(values, np.zeros(1))
    return Estimates(
        "exact" if generation.exact else "bounded",
        values,
        errors,
        figures=figures,
        messages=said * (not generation.exact) + ["Convolution leaves out the network and its outages."],
    )


def _mean_load(system: System) -> Array:
    """Of the system, then of each bus."""
    mean = system.loads.weight @ system.loads.mw.clip(0)
    return np.append(mean.sum(), mean)


def by_enumeration(system: System, journal: Journal) -> Estimates:
    found = WindChime(system, journal).run()
    values, rest = {name: sums[0] for name, sums in found.tally.sums.items()}, max(0.0, 1 - found.covered)
    rest *= rest > 1e-12
    upper = {
        "lolp": values["lolp"] + rest * (_mean_load(system) > 0),
        "edns": values["edns"] + rest * _mean_load(system),
    }
    values["listed"] = values["lolp"].copy()  # which is what the frequency goes with
    # The states not listed lose at least what generation alone does.
    for name, beyond in zip(upper, system.generation.expected() - values["control"], strict=False):
        values[name][0] += max(0, beyond) * (rest > 0)
    status = "stopped" if found.stopped else "bounded" if rest else "exact"
    said = [f"{found.count:,} states cover {found.covered:.4%} of the probability, so the indices are lower bounds."]
    said = ["The listing stopped at --max-samples or --time-limit."] * found.stopped + said * bool(rest)
    figures = {
        "samples": found.count,
        "covered": found.covered,
        "reused": found.reused,
        **_solved(system.evaluator.solved),
    }
    errors = {} if rest else {name: 0 * value for name, value in values.items()}
    return Estimates(status, values, errors, upper, figures, {"states": [row[::-1] for row in found.worst]}, said)


def _solved(counts: Array) -> dict[str, Any]:
    return {"states_evaluated": int(counts[0]), "states_by_lp": int(counts[1]), "states_unshifted": int(counts[2])}


def _batch_by(source: Sampler | Simulator, number: int, deadline: float) -> Batch | None:
    """None if the time runs out first."""
    evaluator = source.system.evaluator
    evaluator.deadline = deadline
    try:
        return source.batch(number)
    except TimeoutError:
        return None
    finally:
        evaluator.deadline = np.inf


class MonteCarlo:
    """Batches are taken in their own order, however they come back, until the precision is reached."""

    def __init__(self, system: System, journal: Journal) -> None:
        self.system, options, self._started = system, system.options, time.time()
        self.sequential = options.method == "sequential"
        self._source = Simulator(system) if self.sequential else Sampler(system)
        self._most = options.max_years if self.sequential else options.max_samples
        self._known = system.generation.expected() if options.control_variate else None
        self.moments, self.samples, self.plain, self.solved = Moments(), 0, 0, np.zeros(3, int)
        self.years: list[Array] = []
        self.trail: list[tuple[float, ...]] = []
        self._journal = journal
        for page in journal.earlier():
            vars(self).update({name: page[name] for name in _PROGRESS}, moments=Moments(**page["moments"]))
        self.reused = self.samples

    def _save(self) -> None:
        page = {name: getattr(self, name) for name in _PROGRESS}
        self._journal.write(page | {"moments": vars(self.moments)}, replace=True)

    def _worst_error(self) -> float:
        """Relative, of LOLP and EDNS."""
        (lolp, lolp_error), (edns, edns_error) = (
            [part[0] for part in self.moments.estimate(name, self._known)] for name in ("lolp", "edns")
        )
        if not self.trail or self.samples >= 1.1 * self.trail[-1][0]:
            self.trail.append((self.samples, lolp, lolp_error, edns, edns_error))
        return max(lolp_error / lolp, edns_error / edns) if self.moments.seen and min(lolp, edns) > 0 else np.inf

    def _take(self, batch: Batch) -> bool:
        """Whether the precision is now reached."""
        self.moments.add(batch.moments)
        self.samples += batch.samples
        self.plain, self.solved = self.plain + batch.plain, self.solved + batch.solved
        self.years += [] if batch.years is None else [batch.years]
        error, precision, what = (
            self._worst_error(),
            self.system.options.precision,
            "years" if self.sequential else "samples",
        )
        if seen := watcher.get():
            seen.task = f"{self.samples:,} {what}, error {error:.1%}", (precision / (error or 1)) ** 2
            seen.report(*seen.task)
        return (
            error <= precision and self.moments.seen >= LEAST_SEEN and self.samples >= LEAST_BATCHES * self._source.size
        )

    def run(self) -> str:
        """Why it ended, or nothing if the precision was reached."""
        settings, seen, arrived = self.system.settings, watcher.get() or Watcher(), {}
        deadline = self._started + (np.inf if settings.time_limit is None else settings.time_limit)
        numbers = range(self.samples // self._source.size, max(1, self._most // self._source.size))
        tasks = ((number, (number, deadline if number else np.inf)) for number in numbers)  # the first always ends
        for number, batch in run_tasks(_batch_by, self._source, tasks, settings.jobs):
            arrived[number] = batch
            while batch := arrived.pop(self.samples // self._source.size, None):
                if self._take(batch):
                    return ""
            if self._journal.due:
                self._save()
            if self.samples and time.time() > deadline:
                return "--time-limit"
        if not self.samples:
            raise KeyboardInterrupt
        return "an interruption" if seen.interrupted else "--max-years" if self.sequential else "--max-samples"

    def estimates(self) -> Estimates:
        reason, moments, what = self.run(), self.moments, "years" if self.sequential else "samples"
        if reason:
            self._save()
        figures = {what: self.samples, "reused": self.reused, **_solved(self.solved)}
        found = Estimates("stopped" if reason else "converged", {}, figures=figures)
        for name in moments.sums:
            found.values[name], found.errors[name] = moments.estimate(name, self._known)
        for name, most in (("lolp", 1), ("edns", None), ("class", None), ("exits", None)):  # a regression may overshoot
            found.values[name] = found.values[name].clip(0, most)
        self.trail = [row for row in self.trail if row[0] < self.samples]
        self.trail.append(
            (self.samples, *(part[name][0] for name in ("lolp", "edns") for part in (found.values, found.errors)))
        )
        found.rows = {"convergence": self.trail} | ({"years": np.concatenate(self.years)} if self.years else {})
        if not moments.seen:
            self._bound(found, f"No loss of load was seen in {self.samples:,} {what}", reason)
        elif reason:
            found.messages.append(
                f"It stopped at {reason}, after {self.samples:,} {what}. With {moments.seen:,} trials that lost load "
                f"and a standard error of {self._worst_error():.2%}, that does not establish a precision of "
                f"{self.system.options.precision:.2%}."
            )
        if (
            moments.seen
            and moments.beyond < FEW
            and self.system.parts.in_network.any()
            and self.system.options.network != "copper"
        ):
            once = f"{self.plain / UNSEEN:,.0f} years" if self.sequential else f"{self.plain / UNSEEN:,.0f} draws"
            found.messages.append(
                f"Only {moments.beyond} trials lost load because of the network. A cause that shows less than once "
                f"in {once} may have been missed, and the errors leave it out. Compare with --method enumeration."
            )
        return found

    def _bound(self, found: Estimates, opening: str, reason: str) -> None:
        """A year with no loss is no more evidence than one plain draw, for all that can be proved."""
        loads = self.system.loads
        peak, chance = np.append(loads.total.max(), loads.mw.max(axis=0).clip(0)), min(1, UNSEEN / max(1, self.plain))
        found.upper = {"lolp": chance * (peak > 0), "edns": chance * peak}
        found.values = {name: value for name, value in found.values.items() if name == "overload"} | found.upper
        found.errors = {name: value for name, value in found.errors.items() if name == "overload"}
        found.status, found.figures["upper_bound"] = "bounded" if reason.startswith("--max") else "stopped", True
        found.messages.append(f"{opening}. The indices are upper bounds, at 95% confidence, and not estimates.")
