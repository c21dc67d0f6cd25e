"""Progress, Ctrl-C, and tasks that run here, in local processes or on a Dask cluster, with the same results."""

import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import islice
from multiprocessing import current_process
from typing import Any

from rbscopf.errors import InputError, SolverError

CONNECT_SECONDS = 10
WORTH_PROCESSES = 6  # seconds of work
_local = threading.local()


@dataclass
class Watcher:
    """`show` hears what is being done, and its share done if known. Setting `interrupted` stops the work."""

    show: Callable[[str, float | None], None] = field(default=lambda text, share: None)
    interrupted: bool = False
    task: tuple[str, float] | None = None  # a study's own progress, which takes the place of a solve's

    def report(self, text: str, share: float | None) -> None:
        self.show(*(self.task or (text, share)))


watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def may_start_processes() -> bool:
    """The workers of a multiprocessing pool, or of Dask, may not."""
    return not current_process().daemon


def _on_worker(work: Callable[..., Any], packed: bytes, task: tuple[Any, ...]) -> Any:
    if getattr(_local, "packed", None) != packed:
        _local.base, _local.packed = pickle.loads(packed), packed
    return work(_local.base, *task)


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop


@contextmanager
def _pool(jobs: int, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many tasks it can run at once."""
    if scheduler is None:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        pool = ProcessPoolExecutor(jobs, initializer=_ignore_ctrl_c, env={"OPENBLAS_NUM_THREADS": "1"})
        try:
            yield pool, jobs
            if not (watcher.get() or Watcher()).interrupted:
                pool.shutdown()  # a worker that has loaded Numba holds a lock, which a kill would leak
        except BrokenProcessPool:
            raise SolverError(
                "a worker process died, perhaps for want of memory. Run again with fewer --jobs."
            ) from None
        finally:
            pool.shutdown(kill_workers=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In the rbscopf folder, run: pip install ".[cluster]"') from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"--scheduler: no Dask scheduler answers at {scheduler}. Check the address.") from None
    with client:
        yield client.get_executor(pure=False), max(2, sum(client.nthreads().values()))


def run_tasks(
    work: Callable[..., Any],
    base: Any,
    tasks: Iterable[tuple[Any, tuple[Any, ...]]],
    jobs: int | None,
    scheduler: str | None = None,
) -> Iterator[tuple[Any, Any]]:
    """Yield each task's key and `work(base, *task)` as it ends. After Ctrl-C no more are started.

    Tasks are drawn only as workers come free, so memory does not grow with their number.
    """
    seen, waiting = watcher.get() or Watcher(), iter(tasks)
    if scheduler is None and (jobs or 1) == 1:
        for key, task in waiting:
            if seen.interrupted:
                return
            yield key, work(base, *task)
        return
    packed = pickle.dumps(base)
    with _pool(jobs or 1, scheduler) as (pool, width):
        running: dict[Future[Any], Any] = {}
        while not seen.interrupted:
            for key, task in islice(waiting, 2 * width - len(running)):
                running[pool.submit(_on_worker, work, packed, task)] = key
            if not running:
                return
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
            seen.report("", None)


def progress(title: str, share: float | None) -> None:
    """For work that has nothing to show until it is whole: Ctrl-C ends it."""
    if seen := watcher.get():
        seen.task = (title, share or 0)
        seen.report(title, share)
        if seen.interrupted:
            raise KeyboardInterrupt


def jobs_for(jobs: int | None, seconds: float) -> int:
    """Unless `jobs` says otherwise, work of a few seconds is not worth other processes."""
    return jobs or (cores() if seconds > WORTH_PROCESSES and may_start_processes() else 1)


def in_order(
    work: Callable[..., Any],
    base: Any,
    tasks: list[tuple[Any, ...]],
    jobs: int | None,
    seconds: float,
    title: str,
    scheduler: str | None = None,
) -> list[Any]:
    """Every task's result, for work of about so many `seconds`."""
    results, jobs = {}, jobs_for(jobs, seconds)
    for key, result in run_tasks(work, base, enumerate(tasks), min(jobs, len(tasks)), scheduler):
        results[key] = result
        progress(title, len(results) / len(tasks))
    progress(title, 1)
    return [results[key] for key in range(len(tasks))]
