"""Fit a composite load to a recorded voltage, P and Q, by bounded least squares (Mitra chapter 6)."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from rbscopf.arrays import Array
from rbscopf.case.columns import Origin, conform
from rbscopf.case.dynamic_options import FitOptions
from rbscopf.case.keywords import FitKeywords
from rbscopf.case.load_data import FIT_BOUNDS, FIT_GUESS, LOAD_DEFAULTS, MITRA_PARAMETERS, REGIONS, SHARES
from rbscopf.case.options import recorded, take
from rbscopf.case.schema import TABLES
from rbscopf.case.settings import Settings
from rbscopf.dynamics.composite_loads import as_records, check_loads, completed
from rbscopf.dynamics.identify import LARGEST_ERROR, covariance, most_alike, rank, unidentified, why_held
from rbscopf.dynamics.playback import Playback
from rbscopf.dynamics.results import COMPOSITE_LOADS, FIT, IDENTIFIABILITY, PARAMETERS, LoadFit
from rbscopf.errors import InputError, listing, suggestion
from rbscopf.formats.recording import Recording, read_recording
from rbscopf.formats.table import read_table
from rbscopf.results.answer import stamp
from rbscopf.workers import progress

AT_START = ("mw", "mvar")  # the load before the disturbance, which is always fitted too
JUMP = 0.05  # of the air conditioners, stalling between two samples
PULL = 1e-3  # per unit of misfit for each relative step from the guess; it keeps the first fit from wandering
MOST_REFITS = 3
LEAST_NOISE = 1e-5  # of the load; no record is better, so less does not make a parameter identifiable
MOST_EVALUATIONS, POOR_FIT, CORRELATED = 100, 0.05, 0.3
Values = dict[str, float]


def fit_load(record: str | os.PathLike[str] | pd.DataFrame, **settings: Unpack[FitKeywords]) -> LoadFit:
    """Fit the composite load to a record: a CSV, workbook or COMTRADE file, or a DataFrame.

    Each flag of `rbscopf fit-load` is a keyword, such as `free="r_stall,x_stall,share_d"`.
    """
    given: dict[str, Any] = dict(settings)
    options, notes = take(FitOptions, given), list[str]()
    for name in given:
        raise InputError(f"fit_load has no option {name!r}.{suggestion(name, recorded(options))}")
    source = record if isinstance(record, pd.DataFrame) else Path(record).expanduser()
    recording = read_recording(source, options.columns, options.base_kv, options.frequency, notes)
    free, guess = _free(options.free), _guess(options.guess, notes)
    fitter = Fitter(recording, guess)
    last, held = fitter.identified(free)
    name = "record" if isinstance(source, pd.DataFrame) else source.stem
    return _study(fitter, last, held, free, {"case": name, "options": recorded(options)}, notes)


def _free(names: Sequence[str] | None) -> list[str]:
    free = list(dict.fromkeys(name.lower() for name in names or MITRA_PARAMETERS))
    for name in free:
        if name not in FIT_BOUNDS:
            raise InputError(
                f"--free: {name} cannot be fitted.{suggestion(name, FIT_BOUNDS)} Choose from {listing(FIT_BOUNDS, 99)}."
            )
    return sorted(free, key=list(FIT_BOUNDS).index)


def _guess(source: Any, notes: list[str]) -> Values:
    if source is None:
        return LOAD_DEFAULTS | FIT_GUESS
    table = TABLES["composite_loads"]
    if isinstance(source, pd.DataFrame):
        frame, origin = source, Origin("the guess")
    elif source.lower() in REGIONS:
        return LOAD_DEFAULTS | REGIONS[source.lower()]
    else:
        path = Path(source).expanduser()
        frame, origin = read_table(path / f"{table.name}.csv" if path.is_dir() else path, table, notes)
    if len(frame) != 1:
        raise InputError(f"{origin.source}: a guess is one composite load, and this has {len(frame)} rows. Keep one.")
    filled = completed(conform(table, frame, origin))
    check_loads(as_records(filled, 60), origin)
    # The record is of the load's own terminals, or else it holds the feeder already.
    return filled.iloc[0].to_dict() | {"feeder_r": 0.0, "feeder_x": 0.0}


@dataclass(frozen=True)
class Fitted:
    """The `jacobian` is by each of the `names` over its size, for residuals over their noise."""

    names: list[str]
    values: Values
    jacobian: Array
    converged: bool


class Fitter:
    """Power is per unit of the MW before the disturbance. `used` marks the samples that count."""

    def __init__(self, recording: Recording, guess: Values) -> None:
        assert recording.frequency
        self.recording, steady = recording, recording.steady
        self.base, vm = float(np.nanmean(recording.mw[:steady])), recording.vm.copy()
        vm[0] = np.median(vm[:steady])  # the steady state should not rest on one sample's noise
        self.measured = np.array([recording.mw, recording.mvar]) / self.base
        self.guess = guess | {"mw": 1.0, "mvar": float(np.nanmean(self.measured[1, :steady]))}
        self._playback = Playback(recording.times, vm, recording.frequency)
        self._p = as_records(pd.DataFrame([guess]), recording.frequency)
        self.used, self.noise = ~np.isnan(self.measured.sum(axis=0)) & ~self._amid_stall(), np.ones(2)

    def _amid_stall(self) -> Array:
        """The samples just after a stall, whose moment is known only to within a sample."""
        stalled = self._playback.signals(self._playback.system(self._p, 1.0))["stalled"]
        return np.diff(stalled, prepend=0) > JUMP

    @property
    def trust(self) -> float:
        """Below 1 if the record is too clean to be true."""
        return float(min(1, self.noise.max() / LEAST_NOISE))

    def size(self, name: str) -> float:
        if name in AT_START:
            return 1.0
        return max(abs(self.guess[name]), 0.02 * np.ptp(FIT_BOUNDS[name])) if self.guess[name] else 1.0

    def model(self, values: Values) -> Array:
        p = self._p.copy()
        for name in FIT_BOUNDS:
            p[name] = values[name]
        power = self._playback.power(p, complex(values["mw"], values["mvar"]))
        return np.array([power.real, power.imag])

    def misses(self, values: Values) -> Array:
        return np.nan_to_num(self.model(values) - self.measured, nan=10.0)[:, self.used]

    def residuals(self, values: Values) -> Array:
        """The last keeps the shares from summing to more than the whole load."""
        excess = max(0.0, sum(values[name] for name in (*SHARES, "share_electronic")) - 1)
        return np.append(self.misses(values) / self.noise[:, None], 100 * excess / self.noise.min())

    def jacobian(self, names: Sequence[str], values: Values) -> Array:
        """By central differences, which are exact enough to show a column that depends on the others."""
        columns = []
        for name in names:
            up, down = (values | {name: values[name] + sign * 1e-5 * self.size(name)} for sign in (1, -1))
            columns.append(((self.misses(up) - self.misses(down)) / self.noise[:, None]).ravel() / 2e-5)
        return np.column_stack(columns)

    def fit(self, free: list[str], start: Values, pull: float = 0.0) -> Fitted:
        """P and Q are weighed by their noise, as the last fit found it."""
        names = [*AT_START, *free]
        size = np.array([self.size(name) for name in names])
        low, high = np.array([FIT_BOUNDS.get(name, (-np.inf, np.inf)) for name in names]).T
        guess = np.array([self.guess[name] for name in names])
        low, high = np.minimum(low, guess) / size, np.maximum(high, guess) / size

        def values_at(x: Array) -> Values:
            progress("fitting", None)
            return start | dict(zip(names, (x * size).tolist(), strict=True))

        x = (np.array([start[name] for name in names]) / size).clip(low, high)
        found = least_squares(
            lambda x: np.append(self.residuals(values_at(x)), pull * (x - guess / size)),
            x,
            bounds=(low, high),
            ftol=1e-5,
            gtol=1e-12,
            max_nfev=MOST_EVALUATIONS,
        )
        values = values_at(found.x)
        spread = np.sqrt((self.misses(values) ** 2).sum(axis=1) / max(1, self.used.sum() - len(names) / 2))
        self.noise = spread.clip(max(spread.max() / 100, 1e-12))
        return Fitted(names, values, self.jacobian(names, values), found.status > 0)

    def identified(self, free: list[str]) -> tuple[Fitted, list[str]]:
        """Fit them all, hold those that the record cannot tell, and fit again. A closer fit may then tell more."""
        found, held = self.fit(free, self.guess, PULL), None
        names = found.names
        for _ in range(MOST_REFITS):
            jacobian = self.jacobian(names, found.values) * self.trust
            now = [name for name in unidentified(jacobian, names) if name in free]
            if held is not None and len(now) >= len(held):
                break
            held = now
            found = self.fit(
                [name for name in free if name not in held], found.values | {own: self.guess[own] for own in held}
            )
        return found, held or []


def _study(
    fitter: Fitter, last: Fitted, held: list[str], free: list[str], about: dict[str, Any], notes: list[str]
) -> LoadFit:
    values, names, recording = last.values, [*AT_START, *free], fitter.recording
    every, misses = fitter.jacobian(names, values), fitter.misses(values)
    is_held, size = np.isin(names, held), np.array([fitter.size(name) for name in names])
    # Residuals that follow each other hold fewer independent samples than they seem to.
    alike = float(np.clip((misses[:, 1:] * misses[:, :-1]).sum() / ((misses**2).sum() or 1), 0, 0.99))
    widening = np.sqrt((1 + alike) / (1 - alike)) if alike > CORRELATED else 1.0
    spread, (error, effect) = covariance(last.jacobian), np.full((2, len(names)), np.nan)
    error[~is_held] = widening * np.sqrt(spread.diagonal())
    effect[~is_held] = LARGEST_ERROR * np.linalg.norm(spread @ last.jacobian.T @ every[:, is_held], axis=1)
    status = ["held" if name in held else "at bound" if _at_bound(name, values[name]) else "fitted" for name in names]
    status = [
        "uncertain" if own == "fitted" and doubt > LARGEST_ERROR else own
        for own, doubt in zip(status, error, strict=True)
    ]
    scale = np.where(np.isin(names, AT_START), fitter.base, 1)
    value, guess = (scale * [own[name] for name in names] for own in (values, fitter.guess))
    reasons = [why_held(every, names, held, name) if name in held else "" for name in names]
    nearest, condition = most_alike(every)
    reach = np.linalg.norm(every * np.repeat(fitter.noise, fitter.used.sum())[:, None], axis=0) / np.sqrt(len(every))
    told = names, status, reasons, reach, np.array(names)[nearest], condition
    curves = recording.times, recording.vm, recording.mw, recording.mvar, *(fitter.base * fitter.model(values))
    tables = {
        PARAMETERS.name: PARAMETERS.frame(names, value, scale * size * error, scale * size * effect, guess, status),
        IDENTIFIABILITY.name: IDENTIFIABILITY.frame(*told)[len(AT_START) :].reset_index(drop=True),
        FIT.name: FIT.frame(*curves, fitter.used),
        COMPOSITE_LOADS.name: _as_load(values),
    }
    misfit = np.sqrt((misses**2).mean(axis=1))
    bounded = [name for name, own in zip(names, status, strict=True) if own == "at bound"]
    warnings = _warnings(last.converged, misfit.max(), widening, bounded)
    if held:
        notes.insert(0, f"The record cannot identify {listing(held, 99)}. Those are held at their guesses.")
    figures: dict[str, Any] = {
        "status": "converged" if last.converged else "stopped",
        "samples": int(fitter.used.sum()),
        "free": len(free),
    }
    figures |= {"rank": rank(every) - len(AT_START), "fitted": len(free) - len(held), "held": held}
    figures |= {"mw_error": misfit[0], "mvar_error": misfit[1], "messages": warnings + notes, "warnings": len(warnings)}
    return LoadFit(about | figures | stamp(Settings()), tables)


def _at_bound(name: str, value: float) -> bool:
    bounds = np.array(FIT_BOUNDS.get(name, ()))
    return bool(len(bounds) and np.abs(bounds - value).min() < 1e-6 * np.ptp(bounds))


def _as_load(values: Values) -> pd.DataFrame:
    """Shares that pass the whole by a hair are scaled back, so that the table can be read."""
    shares = (*SHARES, "share_electronic")
    total = max(1.0, sum(values[name] for name in shares))
    row = {name: values[name] / (total if name in shares else 1) for name in LOAD_DEFAULTS}
    return pd.DataFrame([{"element": "all", "id": "all", **row}])


def _warnings(converged: bool, misfit: float, widening: float, bounded: list[str]) -> list[str]:
    said = []
    if not converged:
        said.append(
            "The fit had not settled when it reached its limit of steps. Give its --out as --guess, or fewer --free."
        )
    if misfit > POOR_FIT:
        said.append(
            f"The model misses the record by {misfit:.0%} of the load, so its parameters mean little. Look at the "
            "figure. The thresholds, such as v_stall and t_stall, are not fitted: correct them in a --guess."
        )
    elif widening > 1 and misfit > LEAST_NOISE:
        said.append(
            f"The misfit is no mere noise, so the errors are widened {widening:.1f} times and may still be too small. "
            "Try another --guess."
        )
    if bounded:
        said.append(f"These ended at a bound, where their errors are only rough: {listing(bounded, 99)}.")
    return said
