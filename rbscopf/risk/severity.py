"""Branch ratings, and severity as a convex function of a flow's size."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import Case, origin
from rbscopf.case.settings import Settings
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs


@dataclass(frozen=True)
class Ratings:
    """MW per in-service branch; infinite where there is no limit."""

    normal: Array
    lte: Array
    ste: Array
    dal: Array


def ratings(case: Case, rows: Array, scale: float | Array) -> Ratings:
    """A rating that is not given takes the value of the one before it."""
    branches = case.branches
    found = [np.full(len(rows), np.inf)]
    for name in ("normal", "lte", "ste", "dal"):
        given = branches[name].to_numpy()[rows] * scale
        found.append(np.where(given > 0, given, found[-1]))
    return Ratings(*found[1:])


@dataclass(frozen=True)
class Severity:
    """severity(flow) = sum over pieces of steepening * max(0, |flow| - knee).

    Arrays are indexed by [is the state intact, branch, piece]. A piece that is unused, as on
    an unrated branch, has an infinite knee. The intact state's curve is scaled to the normal rating.
    """

    knee: Array
    steepening: Array

    def onset(self, intact: bool = False) -> Array:
        """The flow, in MW, at which each branch's severity starts."""
        return self.knee[int(intact), :, 0]

    def only(self, branches: Array) -> "Severity":
        """The curves of the marked branches, and none on the others."""
        if branches.all():
            return self
        return Severity(np.where(branches[:, None], self.knee, np.inf), self.steepening * branches[:, None])

    def pieces(self, pairs: Pairs) -> tuple[Array, Array]:
        intact = (pairs.state == INTACT).astype(int)
        return self.knee[intact, pairs.branch], self.steepening[intact, pairs.branch]

    def value(self, flows: Pairs) -> Array:
        knee, steepening = self.pieces(flows)
        return (steepening * (np.abs(flows.value)[:, None] - knee).clip(0)).sum(axis=1)

    def slope(self, flows: Pairs) -> Array:
        """A subgradient, per MW of signed flow."""
        knee, steepening = self.pieces(flows)
        return np.sign(flows.value) * (steepening * (np.abs(flows.value)[:, None] > knee)).sum(axis=1)


def severity_curves(case: Case, rows: Array, rated: Ratings, settings: Settings) -> Severity:
    """Wang's linear (2.14) or ATR (4.A.6) severity, or the user's curve, for each branch."""
    if settings.severity == "atr":
        loading, level = _atr_points(case, rows, rated, settings)
    else:
        linear = ((settings.threshold, 0), (1, 1))
        points = np.array(linear if isinstance(settings.severity, str) else settings.severity, float)
        loading, level = (np.tile(column, (len(rows), 1)) for column in points.T)
    slope = _slopes(loading, level)
    steepening = np.diff(slope, axis=1, prepend=0).clip(0)
    # A knee lies where the last point before it lies, which matters when a point is skipped.
    knee = np.maximum.accumulate(loading[:, :-1], axis=1)
    rating = np.stack([rated.lte, rated.normal])[:, :, None]
    rated_mw = np.where(rating < np.inf, rating, 1)
    return Severity(np.where(rating < np.inf, knee * rated_mw, np.inf), steepening / rating)


def _slopes(loading: Array, level: Array) -> Array:
    """Each piece's slope. A point that does not advance is skipped, and the piece before it goes on."""
    slope = np.zeros((len(loading), loading.shape[1] - 1))
    x, y, before = loading[:, 0], level[:, 0], np.zeros(len(loading))
    for piece in range(slope.shape[1]):
        next_x, next_y = loading[:, piece + 1], level[:, piece + 1]
        advances = next_x > x
        before = slope[:, piece] = np.divide(next_y - y, next_x - x, out=before.copy(), where=advances)
        x, y = np.where(advances, next_x, x), np.where(advances, next_y, y)
    return slope


def _atr_points(case: Case, rows: Array, rated: Ratings, settings: Settings) -> tuple[Array, Array]:
    limited = rated.lte < np.inf
    ste, dal = (
        np.divide(rating, rated.lte, out=np.ones(len(rows)), where=limited & (rating < np.inf))
        for rating in (rated.ste, rated.dal)
    )
    loading = np.column_stack([np.full(len(rows), settings.threshold), np.ones(len(rows)), ste, dal])
    level = np.tile([0, 1, settings.c1, settings.c2], (len(rows), 1))
    ids = case.branches["branch"].to_numpy()

    def refuse(bad: Array, problem: str, needed: Array) -> None:
        """Name the branch that needs most, so that the cure holds for all of them."""
        if bad.any():
            worst = int(np.where(bad, needed, -np.inf).argmax())
            faulty = np.arange(len(ids)) == rows[worst]
            message = problem.format(branch=ids[rows[worst]], needed=np.ceil(needed[worst] * 1e3) / 1e3)
            origin(case, "branches").refuse(faulty, lambda row: message)

    disordered = (ste < 1) | ((dal < ste) & (rated.dal < np.inf))
    refuse(disordered, "atr severity needs lte <= ste <= dal on branch {branch}. Correct its ratings.", -ste)
    slope = _slopes(loading, level)
    bent = np.diff(slope, axis=1) < -1e-9 * slope[:, :-1]
    cure = "atr severity is not convex on branch {{branch}}. Raise --{0} to at least {{needed:g}}."
    refuse(bent[:, 0], cure.format("c1"), 1 + slope[:, 0] * (ste - 1))
    refuse(bent[:, 1], cure.format("c2"), np.where(ste > 1, settings.c1, 1) + slope[:, 1] * (dal - ste))
    return loading, level
