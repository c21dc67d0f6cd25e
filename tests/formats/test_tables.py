import os
import shutil

import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.case.schema import TABLES
from rbscopf.formats.load import configure
from rbscopf.formats.text import write_files
from tests.support import ROOT, mixed_contingencies, random_case

CLEAN = "contingency,element,id,probability\n007,branch,2,0.002\nNA,branch,9,0.0015\nSüd,generator,1,0.001\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "list.csv").write_bytes(text.encode(encoding))
    return configure("six-bus", {"contingencies": tmp_path / "list.csv"})[0].contingencies


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Winter list, second draft\n\n" + CLEAN.replace("\nNA", "\n,,,\nNA") + "\n\n",
        CLEAN.replace("contingency,element,id", " Contingency , ELEMENT, Id").replace("branch", " Branch "),
        CLEAN.replace(",2,", ",2.0,")
        .replace("0.002", "0.2%")
        .replace("0.0015", '"0.15 %"')
        .replace("0.001\n", "1E-03"),
        "\n".join(",".join(reversed(line.split(","))) + "," for line in CLEAN.splitlines()),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).to_numpy().tolist() == [
        ["007", "branch", 2, 0.002],
        ["NA", "branch", 9, 0.0015],
        ["Süd", "generator", 1, 0.001],
    ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no header row"),
        (CLEAN.replace("probability", "chance"), "no column 'probability'"),
        (CLEAN.replace(",9,", ",99,"), "line 3: the case has no branch 99"),
        (CLEAN.replace("0.0015", "often"), "line 3: probability is 'often'"),
        (CLEAN.replace("0.0015", "0,0015"), "line 3: more cells"),
        (CLEAN.replace("NA", '"NA'), "line 3: a quote"),
        (CLEAN[:-9], "line 4: .*cut short"),
        ("contingency;element;id;probability\na;branch;1;1,000\n", "line 2: .*decimals or thousands"),
    ],
)
def test_faults_name_the_file_and_line(tmp_path, text, said):
    with pytest.raises(rb.InputError, match=f"list.csv.*{said}"):
        read(tmp_path, text)


def test_a_folder_round_trip_loses_nothing(tmp_path):
    case = random_case(3)
    names = ["=1+1", "'=x", "-a", "@b", 'say "hi", twice', "007", "NA", "Süd", "two\nlines"]
    case = case.replace(
        buses=case.buses.assign(name=names),
        generators=case.generators.assign(co2=[0.1, 0.2, 0.3, 0.4, 1 / 3]),
        contingencies=mixed_contingencies(case, 3),
        settings={"kc": "inf", "severity": [(0.8, 0), (1, 1)], "hard": True, "kr": "min"},
        name='a "b"',
    )
    case.save(tmp_path)
    assert ",'=1+1," in (tmp_path / "buses.csv").read_text()
    back = rb.load(tmp_path)
    assert (back.name, back.settings, back.base_mva) == (case.name, case.settings, case.base_mva)
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(back, table), getattr(case, table), check_exact=True)


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("case.toml", "format_version = 1", "format_version = 9", "Upgrade rbscopf"),
        ("case.toml", "c1 = 3", "c1 = -3", "case.toml, line 10: c1 is -3"),
        ("case.toml", "segments", "segmints", "line 8: .*Did you mean 'segments'"),
        ("case.toml", "[settings]", "", r"below a line \[settings\]"),
        ("case.toml", '"atr"', "atr", "line 9"),
        ("generators.csv", "37.5", "n/a", "line 3: pmin is 'n/a'"),
        ("generators.csv", "2,B,2", "2,B,8", "generators.csv, line 3: the case has no bus 8"),
    ],
)
def test_faults_in_a_folder(tmp_path, file, old, new, said):
    shutil.copytree(ROOT / "data" / "six-bus", tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(rb.InputError, match=said):
        rb.load(tmp_path)


def test_a_misspelt_column_does_not_pass_in_silence(tmp_path):
    shutil.copytree(ROOT / "data" / "six-bus", tmp_path, dirs_exist_ok=True)
    (tmp_path / "generators.csv").write_text((tmp_path / "generators.csv").read_text().replace("pmin", "pmim"))
    assert any("pmim. Did you mean 'pmin'" in message for message in rb.solve(tmp_path).messages)


def test_a_write_that_fails_midway_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    write_files(tmp_path, {"a.csv": "old a", "b.csv": "old b"})
    calls, replace = [], os.replace

    def failing(source, target):
        calls.append(source)
        if len(calls) == 4:
            raise OSError(28, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(rb.InputError, match="No space"):
        write_files(tmp_path, {"a.csv": "new a", "b.csv": "new b"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "old a", "b.csv": "old b"}
