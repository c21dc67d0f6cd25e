"""The risk limits of a window of intervals, and the references that they rest on."""

import math
from collections.abc import Sequence

from rbscopf.case.settings import Settings
from rbscopf.formulation.problem import Problem
from rbscopf.solvers.clearing import Limits
from rbscopf.solvers.outcome import Outcome
from rbscopf.solvers.solution import Reference, risk_penalty

References = Sequence[Reference | None]


def is_plain(problem: Problem) -> bool:
    """Whether this is ordinary N-1, and so its own reference."""
    settings = problem.settings
    return problem.at_unit_kc and settings.kr is settings.risk_limit is settings.risk_price is None


def needs_reference(settings: Settings) -> bool:
    return isinstance(settings.kr, float) or (settings.risk_penalty == "auto" and settings.risk_limit is not None)


def references(plain: Outcome | None, size: int) -> References:
    if plain is None or plain.verdict != "solved" or plain.dispatch is None:
        return [None] * size
    return [plain.dispatch.reference(t) for t in range(size)]


def risk_limits(problems: Sequence[Problem], known: References) -> tuple[Limits, Limits]:
    """Each interval's risk limit and risk penalty. K_R "min" is a hard limit of zero, which gives the least risk."""
    limits, penalties = [], []
    for problem, reference in zip(problems, known, strict=True):
        kr, limit = problem.settings.kr, problem.settings.risk_limit
        if isinstance(kr, float) and reference:
            limit = kr * reference.risk
        limits.append(0.0 if kr == "min" else math.inf if limit is None else limit)
        penalties.append(math.inf if kr == "min" else risk_penalty(problem.settings, reference))
    return (tuple(limits), tuple(penalties)) if min(limits) < math.inf else ((), ())
