"""The two errors that callers may catch, and the wording that messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class InputError(ValueError):
    """A file, table or setting is wrong. The message names the place and the cure."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return self.faults[0] if len(self.faults) == 1 else "\n  ".join([f"{len(self.faults)} faults:", *self.faults])


class SolverError(RuntimeError):
    """A solver failed on a well-formed problem."""


_noted: ContextVar[dict[object, str] | None] = ContextVar("faults", default=None)


def fault(message: str, place: object = None) -> None:
    """Raise, or within `all_faults` take note and go on. Only the first fault at a place counts."""
    noted = _noted.get()
    if noted is None:
        raise InputError(message)
    if message not in noted.values():
        noted.setdefault(place or message, message)


@contextmanager
def fault_noted() -> Iterator[None]:
    """Within `all_faults`, let what follows this block run even if it fails."""
    try:
        yield
    except InputError as error:
        for message in error.faults:
            fault(message)
    except (ValueError, KeyError, IndexError, TypeError):
        if not _noted.get():  # otherwise it only tripped over a value that is already known to be bad
            raise


@contextmanager
def all_faults() -> Iterator[None]:
    """Gather the faults of a block, so that the user can mend them all in one go."""
    noted = _noted.get()
    noted = {} if noted is None else noted
    before, token = len(noted), _noted.set(noted)
    try:
        with fault_noted():
            yield
    finally:
        _noted.reset(token)
    if len(noted) > before:
        raise InputError(*noted.values())


def stop_at_faults() -> None:
    if noted := _noted.get():
        raise InputError(*noted.values())


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" when a known name is close, else nothing."""
    names = {str(name).lower(): str(name) for name in known}
    close = get_close_matches(str(word).lower()[:100], names, n=1, cutoff=0.7)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
