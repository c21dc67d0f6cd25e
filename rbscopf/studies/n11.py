"""Pairs of outages, in steady state or in time."""

import os
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from rbscopf.assessment.n11 import steady_pairs
from rbscopf.assessment.results import PairAnalysis
from rbscopf.case.dynamic_options import DynamicPairOptions
from rbscopf.case.keywords import PairKeywords
from rbscopf.case.options import PairOptions
from rbscopf.case.settings import checked, flag, switch
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource
from rbscopf.results.saved import Source

if TYPE_CHECKING:
    from rbscopf.dynamics.results import DynamicPairs

Folder = str | os.PathLike[str] | None


@overload
def n11(
    case: CaseSource, dispatch: Source | None = None, *, out: Folder = None, **settings: Unpack[PairKeywords]
) -> PairAnalysis: ...
@overload
def n11(
    case: CaseSource,
    dispatch: Source | None = None,
    *,
    dynamic: Literal[True],
    out: Folder = None,
    scheduler: str | None = None,
    **settings: Unpack[PairKeywords],
) -> "DynamicPairs": ...
def n11(
    case: CaseSource,
    dispatch: Source | None = None,
    *,
    dynamic: bool = False,
    out: Folder = None,
    scheduler: str | None = None,
    **settings: Unpack[PairKeywords],
) -> "PairAnalysis | DynamicPairs":
    """Find the harmful pairs of outages, for the case's own dispatch or a Result or its folder.

    Each flag of `rbscopf n11` is a keyword, such as `dc=True`. With `dynamic=True` the second line is faulted, and the
    pairs that lose step are found. Such a run goes on from what it had saved in `out`, if it was cut short.
    """
    given: dict[str, Any] = dict(settings)
    steady, in_time = ({field.name for field in fields(kind)} for kind in (PairOptions, DynamicPairOptions))
    if checked("--dynamic", switch, dynamic):
        from rbscopf.dynamics.pairs import dynamic_pairs  # the others do not wait for the simulator

        _refuse(given, steady - in_time, "does not go with --dynamic")
        return dynamic_pairs(case, dispatch, given, out, scheduler)
    given["scheduler"] = scheduler
    _refuse(given, in_time - steady | {"scheduler"}, "applies only with --dynamic")
    study = steady_pairs(case, dispatch, given)
    if out is not None:
        study.save(out)
    return study


def _refuse(given: dict[str, Any], names: set[str], why: str) -> None:
    for name in sorted(names):
        if given.pop(name, None) is not None:
            raise InputError(f"{flag(name)} {why}. Leave it out.")
