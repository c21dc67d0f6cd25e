"""Progress on a terminal's standard error, and Ctrl-C as a request to stop and report."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rbscopf.report.terminal import console
from rbscopf.workers import Watcher, watcher

QUIET_SECONDS = 0.5  # quick work shows no progress


@contextmanager
def watched() -> Iterator[None]:
    own = Watcher()

    def interrupt(*_: Any) -> None:
        if own.interrupted:
            raise KeyboardInterrupt
        own.interrupted = True

    with ExitStack() as stack:
        stack.callback(watcher.reset, watcher.set(own))
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        if sys.stderr.isatty():
            _show_progress(own, stack)
        yield


def _show_progress(own: Watcher, stack: ExitStack) -> None:
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), TimeElapsedColumn(), BarColumn(20), TextColumn("{task.description}", markup=False))
    progress = stack.enter_context(Progress(*columns, console=console(stderr=True), transient=True))
    task, started = progress.add_task("", total=1, visible=False), time.perf_counter()

    def show(text: str, share: float | None) -> None:
        if own.interrupted:
            text = "stopping after this step; Ctrl-C again to quit now"
        # A task that completes stops its clock, so stay just short of the end.
        done = min(share or 0, 0.999)
        progress.update(task, description=text, completed=done, visible=time.perf_counter() - started > QUIET_SECONDS)

    own.show = show
