"""Corrective subproblems side by side. They are mostly Python, so threads would only take turns."""

import signal
from collections import defaultdict
from collections.abc import Callable
from multiprocessing.util import Finalize
from typing import Any, NamedTuple

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.settings import Settings
from rbscopf.errors import SolverError
from rbscopf.formulation.problem import Problem
from rbscopf.network.pairs import Pairs, join
from rbscopf.solvers.cuts import Cut
from rbscopf.solvers.lp import new_highs
from rbscopf.solvers.movers import Movers
from rbscopf.solvers.subproblem import Memory, Response, Subproblem
from rbscopf.workers import may_start_processes

WORTH_PROCESSES = 1000  # subproblems in one round

# By contingency: whether its severity counts, and the response whose moves are to be made smallest, if any.
Tasks = dict[int, tuple[bool, Response | None]]
Progress = Callable[[float], None]


class Responses(NamedTuple):
    """Those of some contingencies, in few arrays. `moves` has a row for each of the `states`."""

    states: Array
    moves: Array
    flows: Pairs
    feasibility: dict[int, Cut]
    optimality: dict[int, Any]  # a Cut; or between processes, None for the one that was last sent

    @classmethod
    def of(cls, each: dict[int, Response], movers: int) -> "Responses":
        return cls(
            np.array(list(each), int),
            np.array([own.moves for own in each.values()]).reshape(len(each), movers),
            join(own.flows for own in each.values()),
            {k: own.feasibility for k, own in each.items() if own.feasibility},
            {k: own.optimality for k, own in each.items() if own.optimality},
        )

    @classmethod
    def merged(cls, parts: list["Responses"]) -> "Responses":
        """In order of state, as one process would have given them."""
        states, flows = np.concatenate([own.states for own in parts]), join(own.flows for own in parts)
        order = np.argsort(states)
        return cls(
            states[order],
            np.vstack([own.moves for own in parts])[order],
            flows[np.argsort(flows.state, kind="stable")],
            dict(sorted(item for own in parts for item in own.feasibility.items())),
            dict(sorted(item for own in parts for item in own.optimality.items())),
        )


class Responder:
    """Solves subproblems one after another. A response depends on its own contingency's memory alone."""

    def __init__(self, problem: Problem) -> None:
        self.movers, self.highs = Movers(problem), new_highs(problem.settings.seed)
        # A price error of the usual tolerance, over hundreds of units' room, would open a gap under each cut.
        self.highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self.memory: dict[int, Memory] = defaultdict(Memory)

    def respond(self, point: Array, cap: Array, tasks: Tasks, tick: Progress) -> Responses:
        responses, given = {}, self.movers.round(point, cap)
        for done, (k, (weighs, known)) in enumerate(tasks.items()):
            tick(done / len(tasks))
            memory = self.memory[k]
            if known is None:
                responses[k] = Subproblem(self.movers, k, given, memory).solve(self.highs, weighs)
            else:
                fresh = Subproblem(self.movers, k, given, Memory(memory.branches, memory.signs, matrix=memory.matrix))
                responses[k] = fresh.smallest_moves(self.highs, known, weighs)
        return Responses.of(responses, len(self.movers.units))


_in_worker: list[Responder] = []
_sent: dict[int, Cut] = {}


def _start(case: Case, settings: Settings, margins: Array, memory: dict[int, Memory]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    _in_worker.append(Responder(Problem(case, settings).with_margins(margins)))
    _in_worker[0].memory.update(memory)


def _respond(point: Array, cap: Array, tasks: Tasks) -> Responses:
    """Most cuts are those of the round before, and sending them would take longer than solving."""
    responses = _in_worker[0].respond(point, cap, tasks, lambda share: None)
    renewed = {k: None if _sent.get(k) is cut else cut for k, cut in responses.optimality.items()}
    _sent.update(responses.optimality)
    return responses._replace(optimality=renewed)


class Responders:
    """Once a round is large, each contingency gets a home among `jobs` processes, this one included."""

    def __init__(self, problem: Problem, jobs: int) -> None:
        self._problem, self._jobs, self.own = problem, jobs if may_start_processes() else 1, Responder(problem)
        self._workers: list[Any] = []
        self._received: dict[int, Cut] = {}

    def _hire(self) -> None:
        from loky import ProcessPoolExecutor

        for home in range(1, self._jobs):
            memory = {k: known for k, known in self.own.memory.items() if k % self._jobs == home}
            start = (self._problem.case, self._problem.settings, self._problem.margins, memory)
            worker = ProcessPoolExecutor(1, initializer=_start, initargs=start, env={"OPENBLAS_NUM_THREADS": "1"})
            # Unlike weakref's, this finaliser also runs when a child process ends, which would else wait for ever.
            Finalize(self, worker.shutdown, kwargs={"kill_workers": True}, exitpriority=20)
            self._workers.append(worker)

    def respond(self, point: Array, cap: Array, tasks: Tasks, tick: Progress) -> Responses:
        if len(tasks) >= WORTH_PROCESSES and not self._workers:
            self._hire()
        if not self._workers:
            return self.own.respond(point, cap, tasks, tick)
        from loky import BrokenProcessPool

        shares = [{k: task for k, task in tasks.items() if k % self._jobs == home} for home in range(self._jobs)]
        try:
            away = [w.submit(_respond, point, cap, share) for w, share in zip(self._workers, shares[1:], strict=True)]
            parts = [self.own.respond(point, cap, shares[0], tick), *(self._whole(own.result()) for own in away)]
        except BrokenProcessPool:
            raise SolverError("a worker process died, perhaps for want of memory. Run again with --jobs 1.") from None
        return Responses.merged(parts)

    def _whole(self, sent: Responses) -> Responses:
        self._received |= {k: cut for k, cut in sent.optimality.items() if cut}
        return sent._replace(optimality={k: self._received[k] for k in sent.optimality})
