"""A pglib-uc JSON file as a case of one bus, with a series. Its periods are hours."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.columns import Origin
from rbscopf.errors import InputError, listing

_KNOWN = {
    "file": "time_periods demand reserves thermal_generators renewable_generators",
    "thermal": "name must_run power_output_minimum power_output_maximum ramp_up_limit ramp_down_limit startup "
    "ramp_startup_limit ramp_shutdown_limit time_up_minimum time_down_minimum power_output_t0 unit_on_t0 time_up_t0 "
    "time_down_t0 piecewise_production",
    "renewable": "name power_output_minimum power_output_maximum",
}


def is_pglib_uc(text: str) -> bool:
    return bool(re.search(r'(?<!\\)"(thermal_generators|time_periods)"\s*:', text))


class _Entry:
    """A JSON object, whose faults are reported by their place in the file."""

    def __init__(self, values: Any, where: str) -> None:
        if not isinstance(values, dict):
            raise InputError(f"{where} must be an object with named fields. Correct it.")
        self.values, self.where = values, where

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    def _field(self, name: str) -> Any:
        if name not in self.values:
            raise self.error(f"there is no field {name}. Add it.")
        return self.values[name]

    def number(self, name: str) -> float:
        value = self._field(name)
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise self.error(f"{name} is {value!r}. Give a number.")
        return float(value)

    def hourly(self, name: str, periods: int) -> Array:
        values = self._field(name)
        if not isinstance(values, list) or len(values) < periods:
            raise self.error(f"{name} needs a list of {periods} numbers, one for each period. Complete it.")
        return np.array([_Entry({name: own}, self.where).number(name) for own in values[:periods]])

    def pairs(self, name: str, first: str) -> list[tuple[float, float]]:
        items = self._field(name)
        if not isinstance(items, list) or not items:
            raise self.error(f"{name} needs a list of at least one {first} with its cost. Add it.")
        entries = [_Entry(item, f"{self.where}, {name}") for item in items]
        return sorted((entry.number(first), entry.number("cost")) for entry in entries)

    def members(self, name: str) -> dict[str, "_Entry"]:
        members = _Entry(self.values.get(name, {}), f"{self.where}, {name}").values
        return {key: _Entry(values, f"{self.where}, generator {key}") for key, values in members.items()}


def read_pglib_uc(path: Path, text: str) -> Case:
    try:
        file = _Entry(json.loads(text), str(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. Correct the JSON.") from None
    periods = int(file.number("time_periods"))
    thermal, renewable = file.members("thermal_generators"), file.members("renewable_generators")
    if periods < 1 or not (thermal or renewable):
        raise file.error("there must be at least one time period and one generator. Add them.")
    series = {"time": np.arange(1, periods + 1), "load:1": file.hourly("demand", periods)}
    units = [_thermal(name, entry) for name, entry in thermal.items()]
    for name, entry in renewable.items():
        low, high = (entry.hourly(f"power_output_{end}", periods) for end in ("minimum", "maximum"))
        series |= {f"pmin:{name}": low, f"pmax:{name}": high}
        units.append({"generator": name, "pmin": low[0], "pmax": high[0], "cost_linear": 0.0, "must_run": True})
    generators = pd.DataFrame(units).assign(bus=1)
    points = [(name, *point) for name, entry in thermal.items() for point in _curve(entry)]
    starts = [(name, *step) for name, entry in thermal.items() for step in entry.pairs("startup", "lag")]
    tables = {
        "buses": pd.DataFrame({"bus": [1], "type": "reference", "load_mw": series["load:1"][:1]}),
        "branches": pd.DataFrame(),
        "generators": generators,
        "cost_curves": pd.DataFrame(points, columns=["generator", "mw", "cost"]),
        "startup_costs": pd.DataFrame(starts, columns=["generator", "hours_off", "cost"]),
    }
    if "reserves" in file.values and (needed := file.hourly("reserves", periods)).any():
        series["reserve:spinning"] = needed
        tables |= _reserves(list(thermal), needed[0])
    origins = {
        name: Origin(str(path), rows["generator"].to_numpy(), unit="generator")
        for name, rows in tables.items()
        if "generator" in rows
    }
    return Case(
        name=path.stem,
        settings={"contingencies": "none"},
        series=pd.DataFrame(series),
        _origins=origins | {"series": Origin(str(path), series["time"], unit="period")},
        _notes=_unread(file, thermal, renewable),
        **tables,  # type: ignore[arg-type]
    )


def _thermal(name: str, entry: _Entry) -> dict[str, Any]:
    """The file's ramps act on output above pmin, so they limit a start and a stop as well."""
    pmin, up, down = map(entry.number, ("power_output_minimum", "ramp_up_limit", "ramp_down_limit"))
    on = bool(entry.number("unit_on_t0"))
    hours = max(entry.number("time_up_t0" if on else "time_down_t0"), 1e-12)  # zero would mean "not given"
    return {
        "generator": name,
        "pmin": pmin,
        "pmax": entry.number("power_output_maximum"),
        "committed": on,
        "must_run": bool(entry.number("must_run")),
        "initial_hours": hours if on else -hours,
        "initial_mw": entry.number("power_output_t0"),
        "ramp_mw_per_min": up / 60,
        "ramp_down_mw_per_min": down / 60,
        "reserve_in_ramp": True,
        "startup_mw": min(entry.number("ramp_startup_limit"), pmin + up),
        "shutdown_mw": min(entry.number("ramp_shutdown_limit"), pmin + down),
        "min_up_hours": entry.number("time_up_minimum"),
        "min_down_hours": entry.number("time_down_minimum"),
    }


def _curve(entry: _Entry) -> list[tuple[float, float]]:
    """The file's model mixes the points freely, so their lower convex hull is the cost."""
    points = entry.pairs("piecewise_production", "mw")
    ends = entry.number("power_output_minimum"), entry.number("power_output_maximum")
    if not np.allclose([points[0][0], points[-1][0]], ends, rtol=1e-4, atol=1e-2):
        raise entry.error("piecewise_production must run from the least output to the most. Add those points.")
    hull: list[tuple[float, float]] = []
    for mw, cost in points:
        if hull and mw == hull[-1][0]:
            continue
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) > _slope(hull[-1], (mw, cost)):
            hull.pop()
        hull.append((mw, cost))
    return hull if len(hull) > 1 else [hull[0], (hull[0][0] + 1, hull[0][1])]


def _slope(a: tuple[float, float], b: tuple[float, float]) -> float:
    return (b[1] - a[1]) / (b[0] - a[0])


def _reserves(units: list[str], first_mw: float) -> dict[str, pd.DataFrame]:
    """One requirement that must be met. Only the ramp between periods limits an award."""
    need = {"reserve": ["spinning"], "product": "spinning", "requirement_mw": first_mw, "shortage_price": math.inf}
    return {
        "reserve_products": pd.DataFrame({"product": ["spinning"], "minutes": math.inf}),
        "reserves": pd.DataFrame(need),
        "reserve_offers": pd.DataFrame({"generator": units, "product": "spinning"}),
    }


def _unread(file: _Entry, thermal: dict[str, _Entry], renewable: dict[str, _Entry]) -> tuple[str, ...]:
    entries = {"file": [file], "thermal": list(thermal.values()), "renewable": list(renewable.values())}
    names = {
        name for kind, own in entries.items() for entry in own for name in set(entry.values) - set(_KNOWN[kind].split())
    }
    return (f"These fields of {file.where} are left out: {listing(sorted(names), 20)}.",) if names else ()
