"""PSS/E's transformers as branches. Its model is a ratio at each winding, with the impedance between them."""

from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.formats.draft import RATINGS, star_impedances
from rbscopf.formats.psse.records import Sections

_BUSES = {1: "ibus", 2: "jbus", 3: "kbus"}
_WINDING_OUT = {1: 4, 2: 2, 3: 3}  # the status that takes each winding out


def add_transformers(sections: Sections) -> None:
    rows, draft, origin = sections["transformer"], sections.draft, sections.origin("transformer")
    three = (rows["kbus"] != 0).to_numpy()
    for code, most in (("cw", 3), ("cz", 3), ("cm", 2)):
        problem = f"{code.upper()} must be from 1 to {most}. Correct it."
        origin.refuse((rows[code] < 1) | (rows[code] > most), lambda row, said=problem: said)  # type: ignore[misc]
    with np.errstate(all="ignore"):
        ratio = {n: _ratio(sections, n) for n in _BUSES}
        between = [_impedance(rows, pair, draft.base_mva) for pair in ("1_2", "2_3", "3_1")]
        factor = {n: _correction(sections, n, ratio[n]) for n in _BUSES}
        shunt = _magnetizing(sections)
        joined = between[0] * factor[1] * ratio[2] ** 2
        own = [z * factor[n] for n, z in zip(_BUSES, star_impedances(between), strict=True)]
        sound = np.isfinite(np.where(three, sum(own) * ratio[3] / ratio[3], joined) + shunt + 1 / ratio[1] / ratio[2])
    origin.refuse(
        ~sound, lambda row: "its ratios and impedances make no transformer. Check them, and its buses' base voltages."
    )
    first = _winding(rows, 1, ratio[1] / ratio[2], joined).assign(g_from=shunt.real, b_from=shunt.imag)
    first = first.assign(**_tap_range(sections, 1, ratio[2]))
    ends = first.assign(to_bus=rows["jbus"], branch=rows["id"], circuit=rows["ckt"], name=rows["name"])
    draft.extend("branches", ends.assign(in_service=rows["stat"] != 0)[~three])
    windings = [_winding(rows, n, ratio[n], own[n - 1]).assign(**_tap_range(sections, n, 1.0)) for n in _BUSES]
    windings[0] = windings[0].assign(g_from=shunt.real, b_from=shunt.imag)
    records = [winding[three].to_dict("records") for winding in windings]
    for row, *parts in zip(rows[three].to_dict("records"), *records, strict=True):
        line = {"line": row["line"]} if "line" in row else {}
        draft.add_star(row["id"], parts, vm=row["vmstar"], va=row["anstar"], **line)
    if any((rows[f"cod{n}"] > 0).any() for n in _BUSES):
        draft.left_out.append(
            "cod of the transformers, whose shifts stay where they are, and whose taps only a remedy moves"
        )


def _winding(rows: pd.DataFrame, n: int, tap: Array, z: Array) -> pd.DataFrame:
    columns = {"from_bus": rows[_BUSES[n]], "r": z.real, "x": z.imag, "tap": tap, "shift": rows[f"ang{n}"]}
    columns |= {name: rows[f"wdg{n}rate{at}"].clip(0) for at, name in enumerate(RATINGS, 1)}
    columns["in_service"] = (rows["stat"] != 0) & (rows["stat"] != _WINDING_OUT[n])
    return pd.DataFrame(columns).join(rows.filter(["line"]))


def _nominal(sections: Sections, n: int) -> tuple[Array, Array]:
    """The bus's base voltage in kV, and the winding's nominal voltage per unit of that."""
    rows, buses = sections["transformer"], sections["bus"].drop_duplicates("ibus").set_index("ibus")
    kv, nominal = rows[_BUSES[n]].map(buses["baskv"]).fillna(1).to_numpy(float), rows[f"nomv{n}"].to_numpy()
    return kv, np.where((nominal == 0) | (kv == 0), 1, nominal / kv)


def _ratio(sections: Sections, n: int, field: str = "windv") -> Array:
    """Per unit of the bus's base voltage. By CW it is given so, in kV, or per unit of the nominal voltage."""
    rows, (kv, nominal) = sections["transformer"], _nominal(sections, n)
    given, code = rows[f"{field}{n}"].to_numpy(), rows["cw"].to_numpy()
    ratio = np.where(code == 2, given / kv, given)
    return np.where(np.isnan(given), 1, ratio) * np.where(code == 3, nominal, 1)


def _tap_range(sections: Sections, n: int, other: Array | float) -> dict[str, Array]:
    """Of a winding that controls a voltage or Mvar, over the `other` winding's ratio. NTP counts its positions."""
    rows = sections["transformer"]
    with np.errstate(all="ignore"):
        low, high = (_ratio(sections, n, field) / other for field in ("rmi", "rma"))
    given = rows[[f"rmi{n}", f"rma{n}"]].notna().all(axis=1)
    moves = (rows[f"cod{n}"].abs().isin([1, 2]) & given & (low > 0.1) & (low < high) & (high < 10)).to_numpy()
    if not moves.any():
        return {}
    low, high, steps = np.where(moves, low, np.nan), np.where(moves, high, np.nan), rows[f"ntp{n}"].to_numpy() - 1
    return {"tap_min": low, "tap_max": high, "tap_step": np.where(moves & (steps > 0), (high - low) / steps.clip(1), 0)}


def _impedance(rows: pd.DataFrame, pair: str, base: float) -> Any:
    """Per unit of the system's MVA. By CZ it is given so, on the windings' own MVA, or as watts lost and a size."""
    r, x, mva, code = (rows[name].to_numpy(float) for name in (f"r{pair}", f"x{pair}", f"sbase{pair}", "cz"))
    mva = np.where(mva > 0, mva, base)
    r = np.where(code == 3, r / 1e6 / mva, r)
    x = np.where(code == 3, np.sign(x) * np.sqrt(x**2 - r**2), x)
    return (r + 1j * x) * np.where(code == 1, 1, base / mva)


def _magnetizing(sections: Sections) -> Array:
    """The admittance at the first bus. By CM it is given per unit, or as watts lost and the exciting current."""
    rows, base, nominal = sections["transformer"], sections.draft.base_mva, _nominal(sections, 1)[1]
    first, second, mva = (rows[name].to_numpy(float) for name in ("mag1", "mag2", "sbase1_2"))
    g, size = first / 1e6 / base, second * np.where(mva > 0, mva, base) / base
    from_tests = (g - 1j * np.sqrt((size**2 - g**2).clip(0))) / nominal**2
    return np.where(rows["cm"] == 2, from_tests, first + 1j * second)


def _correction(sections: Sections, n: int, ratio: Array) -> Array:
    """The factor on a winding's impedance, from its table by ratio or, for a phase shifter, by angle."""
    rows, points = sections["transformer"], sections["impcor"]
    factor, named = np.ones(len(rows), complex), rows[f"tab{n}"].to_numpy()
    points = points[(points["refact"] != 0) | (points["imfact"] != 0)].sort_values("tap")
    for number, table in points[points["itable"].isin(named)].groupby("itable"):
        uses = named == number
        by_angle = rows[f"cod{n}"][uses].abs().isin([3, 5]) | (table["tap"].min() <= 0) | (table["tap"].max() > 2)
        at = np.where(by_angle, rows[f"ang{n}"][uses], ratio[uses])
        factor[uses] = np.interp(at, table["tap"], table["refact"] + 1j * table["imfact"])
    if (~np.isin(named, [0, *points["itable"].unique()])).any():
        sections.draft.left_out.append(f"tab{n} of the transformers, where it names a table that the file lacks")
    return factor
