"""One fault from one start, and the same with a parameter changed."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.case.dynamic_data import ROLES
from rbscopf.case.dynamic_options import SimulateOptions
from rbscopf.dynamics.fleet import Fleet, Group
from rbscopf.dynamics.run import Fault
from rbscopf.dynamics.setup import Setup
from rbscopf.dynamics.start import Start
from rbscopf.errors import InputError, listing, suggestion
from rbscopf.results.explainer import located

MOST_ROWS = 300_000  # of the trajectories; a large grid's are recorded less often
_SWITCHES = ("switch", "cswitch", "jbus", "m", "ics", "ib", "ic1", "ib1", "ic2", "ib2")  # which have no slope


@dataclass(frozen=True)
class Parameter:
    """`field` of the `devices` that each group marks, the loads' group being the last. `value` is their mean.

    For `mw` and `x_source` there is one mask, over the units, and for `clear` none.
    """

    name: str
    field: str
    devices: tuple[Array, ...]
    value: float

    def moved(self, values: Array, mask: Array, change: float) -> Array:
        """Several values move in proportion, or else alike, so that their mean moves by the change."""
        return np.where(mask, values + change * (values / self.value if self.value else 1), values)


@dataclass(frozen=True)
class Experiment:
    """The branches that are `out` before the fault, and the buses that are `watched`."""

    setup: Setup
    options: SimulateOptions
    out: Array
    watched: Array
    start: Start
    fault: Fault

    @property
    def every(self) -> float:
        """Seconds between the rows of a history."""
        rows = self.options.duration / self.options.step * (len(self.start.units) + len(self.start.load_buses))
        return self.options.step * max(2, math.ceil(rows / MOST_ROWS))

    def changed(self, parameter: Parameter, change: float) -> tuple[Start | None, Fault]:
        """It starts from its own steady state, if the power flow has one."""
        setup, fleet, state = self.setup, self.start.fleet, self.start.state
        if parameter.field == "clear":
            return self.start, replace(self.fault, clear=max(0.0, self.fault.clear + change))
        if parameter.field == "mw":
            mw = parameter.moved(setup.dispatch.values[: setup.grid.n_units], parameter.devices[0], change)
            return setup.started(setup.without(self.out, setup.with_outputs(mw)), self.watched), self.fault
        return Start(_changed_fleet(fleet, parameter, change), state, self.options, self.watched), self.fault

    def parameters(self) -> list[Parameter]:
        found = [own for name in self.options.sensitivity or () for own in self._named(name)]
        return list({own.name: own for own in found}.values())

    def _named(self, name: str) -> Iterator[Parameter]:
        """[MODEL.]FIELD[:ID], where the id may be `each`; or `loads` or `machines` for all of theirs."""
        fleet = self.start.fleet
        if name.lower() in ("loads", "machines"):
            yield from (own for field in _usual_fields(fleet, name.lower()) for own in self._named(field) if own.value)
            return
        what, _, id = (part.strip() for part in name.partition(":"))
        model, _, field = what.rpartition(".")
        field = field.lower()
        if field == "clear":
            yield Parameter("clear", field, (), self.fault.clear)
            return
        if field == "mw" and not id:
            raise InputError("--sensitivity: mw needs a unit, as in mw:2-1.")
        parts, element = self._having(model.upper(), field, name)
        ids = self.setup.grid.bus_ids if element == "bus" else self.setup.grid.unit_ids
        owners = np.unique(np.concatenate([at[~np.isnan(values)] for at, values in parts]))
        choices = [owners] if not id else owners[:, None] if id == "each" else [located(ids, id, element)]
        for chosen in choices:
            masks = tuple(np.isin(at, chosen) & ~np.isnan(values) for at, values in parts)
            values = np.concatenate([values[mask] for (_, values), mask in zip(parts, masks, strict=True)])
            if not len(values):
                raise InputError(f"--sensitivity: {element} {id} has no {what}. These do: {listing(ids[owners], 5)}.")
            self._require_one_role(masks, name)
            yield Parameter(f"{what}:{ids[chosen[0]]}" if id else what, field, masks, float(values.mean()))

    def _having(self, model: str, field: str, name: str) -> tuple[list[tuple[Array, Array]], str]:
        """For each group, its units or buses and their values of a field, which are NaN where they have none."""
        fleet, units = self.start.fleet, np.arange(self.setup.grid.n_units)
        if field == "mw":
            return [(units, self.setup.dispatch.values[: len(units)])], "generator"
        if field == "x_source":
            classical = [group.at for group in fleet.groups if group.model.__name__ == "GENCLS"]
            return [(units, fleet.data["x_source"].where(np.isin(units, classical)).to_numpy())], "generator"
        groups, parts = (*fleet.groups, fleet.loads), []
        for group in groups:
            has = field in group.model.parameters() and field not in _SWITCHES and model in ("", group.model.__name__)
            parts.append((group.at, group.parameters[field] if has else np.full(len(group.at), np.nan)))
        if all(np.isnan(values).all() for _, values in parts):
            known = {own for group in groups if len(group.at) for own in group.model.parameters()} | {"clear", "mw"}
            cure = " A load's needs --composite-load." if field in fleet.loads.model.parameters() else ""
            raise InputError(
                f"--sensitivity: no model here has the parameter {name}.{cure or suggestion(field, known)}"
            )
        return parts, "generator" if np.isnan(parts[-1][1]).all() else "bus"

    def _require_one_role(self, masks: tuple[Array, ...], name: str) -> None:
        models = [
            group.model.__name__ for group, mask in zip(self.start.fleet.groups, masks, strict=False) if mask.any()
        ]
        if len({ROLES[model] for model in models}) > 1:
            raise InputError(f"--sensitivity: {name} is in {listing(models)}. Say which, as in {models[0]}.{name}.")

    def located_output(self, name: str, buses: Array) -> tuple[str, str, int]:
        """The element, quantity and column of a curve. `vm` is a bus's, and the others are a machine's.

        Either may be named, as in mw:bus:5.
        """
        parts = re.fullmatch(r"(\w+):(?:(bus|generator)[: ])?(.+)", name)
        if not parts:
            raise InputError(f"--output: {name} must be a quantity and an id, as in angle:2-1 or vm:5.")
        element, grid = parts[2] or ("bus" if parts[1] in ("vm", "stalled") else "generator"), self.setup.grid
        at = positions(grid.bus_ids[buses] if element == "bus" else grid.unit_ids[self.start.units], [parts[3]])[0]
        if at < 0:
            cure = "Give it to --watch too, or correct the id" if element == "bus" else "Name a running machine"
            raise InputError(f"--output: there is no curve of {element} {parts[3]}. {cure}.")
        return element, parts[1], int(at)


def _usual_fields(fleet: Fleet, kind: str) -> list[str]:
    if kind == "loads":
        if not len(fleet.loads.at):
            raise InputError("--sensitivity loads needs a load model. Give --composite-load too.")
        return [name for name in fleet.loads.model.parameters() if not name.startswith("feeder")]
    machines = [group.model for group in fleet.groups if ROLES[group.model.__name__] == "machine"]
    fields = [f"{model.__name__}.{name}" for model in machines for name in model.parameters()]
    return fields + ["x_source"] if any(model.__name__ == "GENCLS" for model in machines) else fields


def _changed_fleet(fleet: Fleet, parameter: Parameter, change: float) -> Fleet:
    if parameter.field == "x_source":
        reactance = parameter.moved(fleet.data["x_source"].to_numpy(), parameter.devices[0], change)
        return replace(fleet, data=fleet.data.assign(x_source=reactance))

    def moved(group: Group, mask: Array) -> Group:
        if not mask.any():
            return group
        own = group.parameters.copy()
        own[parameter.field] = parameter.moved(own[parameter.field], mask, change)
        return replace(group, parameters=own)

    *groups, loads = map(moved, (*fleet.groups, fleet.loads), parameter.devices)
    return replace(fleet, groups=tuple(groups), loads=loads)
