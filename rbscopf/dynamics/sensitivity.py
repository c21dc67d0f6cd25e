"""How a run moves with its parameters, by central differences, and how far that predicts (Mitra 2.3, 2.15, 4.3)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.dynamics.curves import load_events, of_buses, of_units
from rbscopf.dynamics.experiment import Experiment, Parameter
from rbscopf.dynamics.integrator import FAILED
from rbscopf.dynamics.results import SENSITIVITIES, SENSITIVITY_RANKING
from rbscopf.dynamics.run import Run, run
from rbscopf.dynamics.start import Start
from rbscopf.errors import InputError, listing
from rbscopf.workers import progress

NUDGE = 1e-3  # of a parameter's size
MOST_OUTPUTS = 5  # of each kind, unless they are named
REACH, STEPS, HALVINGS = 0.5, 5, 5  # of the search for the largest change, which goes as far as half the value


class Sensitivities:
    def __init__(self, experiment: Experiment, base: Run, buses: Array) -> None:
        assert base.history
        self.experiment, self.base, self.buses, self.times = experiment, base, buses, base.history.times
        self.names = list(experiment.options.output or self._usual_outputs())
        self._columns = [experiment.located_output(name, buses) for name in self.names]
        self.values, self._events = self._outputs(experiment.start, base), load_events(experiment.start, base)

    def _usual_outputs(self) -> Iterator[str]:
        start, grid = self.experiment.start, self.experiment.setup.grid
        swing = np.nan_to_num(np.ptp(of_units(start, self.base)["angle"], axis=0))
        for unit in np.sort(np.argsort(-swing, kind="stable")[:MOST_OUTPUTS]):
            yield f"angle:{grid.unit_ids[start.units[unit]]}"
        for bus in self.buses[:MOST_OUTPUTS]:
            yield f"vm:{grid.bus_ids[bus]}"

    def _outputs(self, start: Start, found: Run) -> Array:
        """By [time, output], with NaN after a run has ended."""
        curves = {"generator": of_units(start, found), "bus": of_buses(start, found, self.buses)}
        values = np.full((len(self.times), len(self.names)), np.nan)
        for at, (element, quantity, column) in enumerate(self._columns):
            if quantity not in curves[element]:
                raise InputError(f"--output: a {element} has no {quantity}. Choose from {listing(curves[element])}.")
            own = curves[element][quantity][: len(values), column]
            values[: len(own), at] = own
        return values

    def _run(self, parameter: Parameter, change: float) -> tuple[Start, Run] | None:
        with np.errstate(all="ignore"):  # a changed parameter may be senseless, and its run then fails
            try:
                start, fault = self.experiment.changed(parameter, change)
            except (InputError, RuntimeError):
                return None
        found = start and run(start, fault, every=self.experiment.every)
        return (start, found) if start and found and found.status != FAILED else None

    def simulated(self, parameter: Parameter, change: float) -> Array:
        found = self._run(parameter, change)
        values = self._outputs(*found) if found else np.full(self.values.shape, np.nan)
        if parameter.field == "clear":  # between the two clearing times, the runs differ by a jump
            low, high = sorted((parameter.value, parameter.value + change))
            values[(self.times >= low - 1e-9) & (self.times <= high + 1e-9) & (self.times > 0)] = np.nan
        return values

    def slopes(self, parameter: Parameter) -> Array:
        nudge = NUDGE * (abs(parameter.value) or 0.1)
        return (self.simulated(parameter, nudge) - self.simulated(parameter, -nudge)) / (2 * nudge)

    def _alike(self, parameter: Parameter, change: float) -> bool:
        """Whether the verdict stays, and the same loads stall or trip, with no two the other way round."""
        found = self._run(parameter, change)
        if found is None or found[1].status != self.base.status:
            return False
        events = load_events(*found)
        if events.keys() != self._events.keys():
            return False
        before, after = (np.array([own[key] for key in events]) for own in (self._events, events))
        return not ((before[:, None] < before) & (after[:, None] > after)).any()

    def largest(self, parameter: Parameter, sign: int) -> float:
        """The largest change that keeps the order of stalls. It is infinite if the search finds no other order."""
        safe = 0.0
        for beyond in np.linspace(0, sign * REACH * (abs(parameter.value) or 1), STEPS + 1)[1:].tolist():
            if not self._alike(parameter, beyond):
                break
            safe = beyond
        else:
            return math.inf
        for _ in range(HALVINGS):
            middle = (safe + beyond) / 2
            safe, beyond = (middle, beyond) if self._alike(parameter, middle) else (safe, middle)
        return abs(safe)

    def of(self, parameter: Parameter) -> tuple[pd.DataFrame, list[tuple[Any, ...]]]:
        """Its curves, and its rows of the ranking."""
        slopes, change = self.slopes(parameter), self.experiment.options.change * (abs(parameter.value) or 1)
        predicted, simulated = self.values + change * slopes, self.simulated(parameter, change)
        reach = [math.nan] * 2
        if len(self.experiment.start.fleet.loads.at):
            reach = [self.largest(parameter, sign) for sign in (-1, 1)]
        rows, errors = [], pd.DataFrame(np.abs(predicted - simulated)).max()
        for at, name in enumerate(self.names):
            peak = int(np.nan_to_num(np.abs(slopes[:, at]), nan=-1).argmax())
            figures = slopes[peak, at], self.times[peak], abs(slopes[peak, at] * change), errors[at]
            rows.append((parameter.name, name, parameter.value, change, *figures, *reach))
        labels = parameter.name, np.repeat(self.names, len(self.times)), np.tile(self.times.round(9), len(self.names))
        return SENSITIVITIES.frame(
            *labels, *(own.T.ravel() for own in (self.values, slopes, predicted, simulated))
        ), rows


def sensitivity_tables(experiment: Experiment, base: Run, buses: Array, warnings: list[str]) -> dict[str, pd.DataFrame]:
    parameters, study = experiment.parameters(), Sensitivities(experiment, base, buses)
    curves, rows = [], []
    for done, parameter in enumerate(parameters):
        progress("sensitivities", done / len(parameters))
        own, ranks = study.of(parameter)
        curves.append(own)
        rows += ranks
    ranking = SENSITIVITY_RANKING.frame(*zip(*rows, strict=True))
    ranking = ranking.iloc[np.lexsort((-ranking["effect"].fillna(-1), ranking["output"].map(study.names.index)))]
    reach = ranking["largest_rise" if experiment.options.change > 0 else "largest_fall"]
    if len(beyond := ranking["parameter"][ranking["change"].abs() > reach].unique()):
        warnings.append(
            f"A change of {experiment.options.change:.0%} in {listing(beyond, 5)} alters which loads stall, their "
            "order or the verdict, so its prediction does not hold. Keep within largest_fall and largest_rise."
        )
    if len(unknown := ranking["parameter"][ranking["sensitivity"].isna()].unique()):
        warnings.append(
            f"Some sensitivities to {listing(unknown, 5)} are blank, since a changed run has no such curve."
        )
    return {
        SENSITIVITIES.name: pd.concat(curves, ignore_index=True),
        SENSITIVITY_RANKING.name: ranking.reset_index(drop=True),
    }
