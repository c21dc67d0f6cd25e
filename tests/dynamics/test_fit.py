"""Fitting a load to made-up records, in the forms that records come in."""

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from tests.dynamics.systems import load_of, played

TRUE = load_of(share_a=0.064, share_b=0.105, share_d=0.623)
THREE = ["r_stall", "x_stall", "share_d"]
LOW = pd.DataFrame([{"element": "all", **TRUE, **{name: 0.8 * TRUE[name] for name in THREE}}])
TIMES = np.arange(361) / 120


def record(noise=0.0, seed=0, times=TIMES):
    vm = np.select([times < 0.2, times < 0.25], [1, 0.5], 0.78 + 0.12 * (times - 0.25) / 2.75)
    power, errors = played(times, vm, TRUE), noise * np.random.default_rng(seed).normal(size=(2, len(times)))
    return pd.DataFrame({"time": times, "vm": vm, "mw": power.real + errors[0], "mvar": power.imag + errors[1]})


def misses(source, **given):
    found = rb.fit_load(source, guess=LOW, free=THREE, **given).by_id("parameters").loc[THREE]
    return found["value"] / [TRUE[name] for name in THREE] - 1, found["error"] / found["value"]


def test_known_parameters_return():
    assert misses(record())[0].abs().max() < 1e-6
    assert misses(record(0.005))[0].abs().max() < 0.01


@pytest.mark.slow
def test_error_bars_cover_the_truth_as_often_as_they_claim():
    found = np.array([misses(record(0.005, seed, TIMES[:121])) for seed in range(120)])
    scores = np.abs(found[:, 0] / found[:, 1])
    assert (scores < 1).mean() == pytest.approx(0.683, abs=0.09) and 0.9 <= (scores < 1.96).mean() <= 0.99


@pytest.mark.slow
def test_of_27_parameters_those_that_cannot_be_told_are_held():
    study = rb.fit_load(record(), guess=LOW)
    told, found = study.by_id("identifiability"), study.by_id("parameters")
    assert (study.summary["free"], told["reason"]["np1"]) == (27, "it has no effect on this record")
    for motor in "ab":
        impedances = told.loc[[f"{name}_{motor}" for name in ("rs", "xs", "rr", "xr", "xm")]]
        assert (impedances["status"] == "held").any() and "cannot be told" in told["reason"][f"xs_{motor}"]
    assert found["value"][2:].tolist() == pytest.approx([TRUE[name] for name in found.index[2:]], abs=1e-4)
    assert set(study.figures()) == {"fit", "parameters"}


def test_the_result_is_a_load_that_simulate_reads(tmp_path):
    record().to_csv(tmp_path / "event.csv", index=False)
    assert (
        main(
            [
                "fit-load",
                str(tmp_path / "event.csv"),
                "--free",
                "share_a,share_b,share_d",
                "--out",
                str(tmp_path / "fit"),
            ]
        )
        == 0
    )
    assert rb.open_results(tmp_path / "fit").composite_loads["share_d"][0] == pytest.approx(0.623, abs=1e-5)
    given = {"fault": 5, "duration": 0.3}
    true = rb.simulate("wscc9", composite_load=pd.DataFrame([{"element": "all", **TRUE}]), **given)
    assert rb.simulate("wscc9", composite_load=tmp_path / "fit", **given).peak_angle == pytest.approx(
        true.peak_angle, abs=1e-2
    )


def test_other_units_uneven_steps_and_gaps(tmp_path):
    rows = record(times=np.unique(np.r_[TIMES[:40], np.random.default_rng(0).uniform(0.3, 2, 150).round(4)]))
    rows = rows[~rows["time"].between(1, 1.2)]
    rows.loc[50, "mw"] = np.nan
    other = {
        "Time (ms)": 1000 * rows["time"] + 500,
        "U [kV]": 12.47 * rows["vm"],
        "P (kW)": -4e4 * rows["mw"],
        "Q (Mvar)": -40 * rows["mvar"],
    }
    path = tmp_path / "event.csv"
    path.write_text("Feeder 7\n\n" + pd.DataFrame(other).to_csv(sep=";", decimal=",", index=False))
    assert misses(path, base_kv=12.47)[0].abs().max() < 1e-4
    stamped = rows.assign(time=pd.Timestamp("2020-07-01 12:00") + pd.to_timedelta(rows["time"], "s"))
    stamped.rename(columns={"vm": "bus 5", "mw": "feeder"}).to_csv(path, index=False)
    assert misses(path, columns="bus 5,feeder,mvar")[0].abs().max() < 1e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.drop(columns="mvar"), "no column may hold the Q"),
        (lambda rows: rows[~rows["time"].between(0.21, 0.5)], "line 28: the voltage is missing for the 0.3 s"),
        (lambda rows: rows.iloc[np.r_[:50, 40:361]], "line 52: the time runs backward"),
        (lambda rows: rows.assign(time=rows["time"] * 1000), "time_ms"),
        (lambda rows: rows.assign(vm=1.0), "never moves"),
        (lambda rows: rows[24:], "starts at 0.5 per unit"),
        (lambda rows: rows[:10], "fewer than 20"),
    ],
)
def test_a_record_that_cannot_serve_is_refused_with_the_cause(change, message, tmp_path):
    change(record()).to_csv(tmp_path / "event.csv", index=False)
    with pytest.raises(rb.InputError, match=message):
        rb.fit_load(tmp_path / "event.csv")


def comtrade(folder, channels, rate, binary):
    """Each channel has a name, a unit and values. They are stored on the secondary side of a ratio of 100."""
    steps = [np.abs(values).max() / 100 / 32000 for *_, values in channels]
    counts = np.array([values / 100 / step for (*_, values), step in zip(channels, steps, strict=True)]).round().T
    about = [
        f"{n},{name},,,{unit},{step},0,0,-32767,32767,100,1,S"
        for n, ((name, unit, _), step) in enumerate(zip(channels, steps, strict=True), 1)
    ]
    lines = ["Station,1,1999", f"{len(about)},{len(about)}A,0D", *about, "60", "1", f"{rate},{len(counts)}"]
    lines += [*["01/07/2020,12:00:00.000000"] * 2, "BINARY" if binary else "ASCII", "1"]
    (folder / "event.cfg").write_text("\n".join(lines) + "\n")
    rows = np.c_[np.arange(1, len(counts) + 1), np.arange(len(counts)) * 1e6 / rate, counts].astype(int)
    if binary:
        (folder / "event.dat").write_bytes(
            b"".join(row[:2].astype("<u4").tobytes() + row[2:].astype("<i2").tobytes() for row in rows)
        )
    else:
        np.savetxt(folder / "event.dat", rows, "%d", ",")
    return folder / "event.cfg"


@pytest.mark.parametrize("binary", [False, True])
def test_comtrade_channels(binary, tmp_path):
    pytest.importorskip("comtrade")
    rows = record()
    channels = [("Q", "MVAr", 40 * rows["mvar"]), ("Bus", "kV", 12.47 * rows["vm"]), ("P", "kW", 4e4 * rows["mw"])]
    assert misses(comtrade(tmp_path, channels, 120, binary))[0].abs().max() < 1e-3
    (tmp_path / "event.dat").write_bytes((tmp_path / "event.dat").read_bytes()[:1500])
    with pytest.raises(rb.InputError, match="cut short"):
        rb.fit_load(tmp_path / "event.cfg")


def test_comtrade_waveforms_become_the_positive_sequence(tmp_path):
    pytest.importorskip("comtrade")
    rows = record(times=np.arange(1920) / 1920)
    current, turn = (rows["mw"] - 1j * rows["mvar"]) / rows["vm"], np.exp(120j * np.pi * rows["time"])
    channels = [
        (f"{name}{phase}", unit, np.real(np.sqrt(2) * size * turn * np.exp(-2j * np.pi * n / 3)))
        for name, unit, size in (("V", "kV", 7.2 * rows["vm"]), ("I", "A", 1000 * current))
        for n, phase in enumerate("ABC")
    ]
    fit = rb.fit_load(comtrade(tmp_path, channels, 1920, True), guess=LOW, free=THREE).fit.iloc[[5, -5]]
    expected = [np.interp(fit["time"] + 1 / 120, rows["time"], rows[name]) for name in ("vm", "mw", "mvar")]
    assert pytest.approx(np.array(expected), abs=1e-3) == fit[["vm", "mw", "mvar"]].to_numpy().T / [[1], [21.6], [21.6]]
