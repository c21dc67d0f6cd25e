"""The clock, the round limit, the log of rounds, and the link to whoever is watching."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rbscopf.case.settings import Settings
from rbscopf.workers import Watcher, watcher


class Stopped(Exception):
    """The work must end before it is finished. The message says why."""


class Monitor:
    def __init__(self, settings: Settings, started: float | None = None) -> None:
        self._patient = False
        self.rounds: list[dict[str, Any]] = []
        self.seconds: dict[str, float] = defaultdict(float)
        self.may_stop = False  # until there is a dispatch to report
        self._watcher, self._started = watcher.get() or Watcher(), started or time.perf_counter()
        self._max_rounds = settings.max_rounds
        self._time_limit = math.inf if settings.time_limit is None else settings.time_limit

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def reason_to_stop(self) -> str:
        if self._patient:
            return ""
        if self._watcher.interrupted:
            return "it was interrupted"
        return "it reached --time-limit" if self.elapsed > self._time_limit else ""

    @property
    def seconds_left(self) -> float:
        return self._time_limit - self.elapsed

    @contextmanager
    def patiently(self) -> Iterator[None]:
        """Let some work end, whatever the time limit or a first Ctrl-C says."""
        before, self._patient = self._patient, True
        try:
            yield
        finally:
            self._patient = before

    def begin_round(self) -> None:
        if len(self.rounds) >= self._max_rounds:
            raise Stopped("it reached --max-rounds")
        if self.may_stop and (reason := self.reason_to_stop()):
            raise Stopped(reason)

    def tick(self, task: str, share: float) -> None:
        """Report progress within a round."""
        self._watcher.report(f"round {len(self.rounds) + 1}: {task}", share)
        if self.may_stop and task != "sensitivities" and (reason := self.reason_to_stop()):
            raise Stopped(reason)

    def end_round(self, **row: Any) -> None:
        self.rounds.append({"round": len(self.rounds) + 1, **row, "seconds": self.elapsed})
        self._watcher.report(f"round {len(self.rounds)}: {row['stage']}, {row['cuts']} {row['layer']} cuts", None)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += time.perf_counter() - started
