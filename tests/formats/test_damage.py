"""Seeded rewritings of a valid case give that case. Damage gives a clear error or a valid case."""

import contextlib
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbscopf as rb
from rbscopf.formats.matlab_script import Script
from tests.formats.test_matpower import TEXT, load
from tests.support import public_case, random_case

TABLES = ("buses", "branches", "generators")
SPELLINGS = [
    repr,
    "{:.17e}".format,
    lambda x: f"{x:.17E}".replace("E", "D"),
    "({!r})".format,
    "{!r} * 1".format,
    lambda x: f"{2 * x!r}/2",
]
GAPS = [" ", "\t", ", ", " ,", " ... more\n "]
ROW_ENDS = [";", "\n", ";\n", "; % a [remark]; it's\n", ";\n\n", "\n%{\n1 2\n%}\n"]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.integers(0, 5),
    st.randoms(use_true_random=True),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-16"]),
)
@pytest.mark.slow
def test_any_legal_way_to_write_the_tables(tmp_path_factory, seed, rng, newline, encoding):
    folder = tmp_path_factory.mktemp("case")
    random_case(seed).replace(branches=random_case(seed).branches.assign(dal=0)).save(folder / "clean.m")
    variables, text = Script(folder / "clean.m", lambda name: True).variables, "function c = x()\nc.baseMVA = 1e2, "
    for name in rng.sample(["bus", "gen", "branch", "gencost"], 4):
        rows, turned = variables[f"mpc.{name}"].matrix().values, rng.random() < 0.2
        spare = [0.0] * rng.randrange(3) * (name in ("bus", "gen"))  # result columns
        rows = [[*row, *spare] for row in rows.tolist()]
        rows = list(zip(*rows, strict=True)) if turned else rows
        body = "".join(
            rng.choice(GAPS).join(rng.choice(SPELLINGS)(x) for x in row) + rng.choice(ROW_ENDS) for row in rows
        )
        text += f"c.{name} = [{body}]" + "'" * turned + rng.choice([";", "\n", ";\n"])
    clean, other = rb.load(folder / "clean.m"), load(folder, text.replace("\n", newline), encoding)
    assert all(getattr(other, name).equals(getattr(clean, name)) for name in TABLES)


@pytest.mark.parametrize(
    ("code", "loads"),
    [
        ("mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;", [0, 0, 0.085, 0.05]),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; k = 2^-1;\nmpc.bus(3:end, P) = -k * [2 -4]';", [0, 0, -1, 2]),
        (
            "fixed = 0;\nif fixed\n mpc = other(mpc);\n"
            "elseif ~fixed\n mpc.bus(1, 3) = 7;\nelse\n mpc.bus(1, 3) = 8;\nend",
            [7, 0, 85, 50],
        ),
        ("k = find(mpc.bus(:, PD) >= 60 & mpc.bus(:, 2) == PQ); mpc.bus(k, PD) = sqrt(4) - 1;", [0, 0, 1, 50]),
        ("k = [3]; k = [k 4]; mpc.bus(k, PD) = 2;", [0, 0, 2, 2]),
        ("mpc.notes = datestr(now); return\nmpc.bus(:, PD) = 0;", [0, 0, 85, 50]),
    ],
)
def test_simple_arithmetic_after_the_tables_is_evaluated(tmp_path, code, loads):
    assert load(tmp_path, TEXT + code).buses["load_mw"].tolist() == pytest.approx(loads)


@pytest.mark.parametrize(
    "code",
    [
        "for k = 1:2\nend",
        "system('ls');",
        "x = input('?');",
        "mpc.bus(9, 3) = 1;",
        "mpc.bus(1, :) = [];",
        "mpc.bus = mpc.bus * mpc.bus';",
        "if 1",
        "k = [k 1];",
        "mpc.note = [mpc.note]; k = mpc.note;",
    ],
)
def test_other_code_is_refused_by_line(tmp_path, code):
    with pytest.raises(rb.InputError, match="three.m, line 29"):
        load(tmp_path, TEXT + code)


@pytest.mark.slow
def test_a_shipped_case_that_converts_its_units():
    case = rb.load(public_case("case33bw"))  # Baran and Wu's feeder: 3,715 kW, and 0.0922 ohms at 12.66 kV on 10 MVA
    assert (case.buses["load_mw"].sum(), case.branches["r"][0]) == pytest.approx((3.715, 0.0922 / (12.66**2 / 10)))


def damaged(data, rng):
    at = rng.randrange(len(data))
    piece = rng.choice(
        [b"", b"'", b'"', b"]", b"[", b";", b",", b"\n", b"-", b"NaN", b"1e999", b"(", b"%", b"\xff", b" ", b"."]
    )
    return data[:at] if rng.random() < 0.2 else data[:at] + piece + data[at + rng.choice([0, 1, 1, 9]) :]


@pytest.mark.parametrize(
    "target",
    ["c.m", "c.xlsx", "c/buses.csv", "c/branches.csv", "c/generators.csv", "c/contingencies.csv", "c/case.toml"],
)
def test_damage_gives_an_input_error_or_a_case(tmp_path, target):
    source, rng = tmp_path / target.partition("/")[0], random.Random(target)
    (rb.load("ieee30") if target == "c.m" else rb.load("six-bus")).save(source)
    whole, refused = (tmp_path / target).read_bytes(), 0
    for _ in range(40):
        (tmp_path / target).write_bytes(damaged(whole, rng))
        refused += 1
        with contextlib.suppress(rb.InputError):
            assert rb.solve(source).status in ("optimal", "relaxed", "infeasible")
            refused -= 1
    assert refused
