"""The two errors that callers may catch, and the wording that messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, table or setting is wrong. The message names the place and the cure."""


class SolverError(RuntimeError):
    """The LP solver failed on a well-formed problem."""


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" when a known name is close, else nothing."""
    names = {str(name).lower(): str(name) for name in known}
    close = get_close_matches(str(word).lower(), names, n=1, cutoff=0.7)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
