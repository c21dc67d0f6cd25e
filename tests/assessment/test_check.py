import shutil

import pandas as pd

import rbscopf as rb
from rbscopf.cli.main import main
from tests.support import ROOT, table


def test_every_fault_in_the_files_is_listed_at_once(tmp_path, capsys):
    shutil.copytree(ROOT / "data" / "six-bus", tmp_path, dirs_exist_ok=True)
    for file, old, new in (
        ("buses", "4,D,pq,70", "4,D,pq,lots"),
        ("buses", "5,E,pq", "5,E,qp"),
        ("branches", "2,A-D,1,4", "2,A-D,1,44"),
        ("generators", "50,200", "500,200"),
        ("contingencies", "E-F,branch", "E-F,brunch"),
    ):
        (tmp_path / f"{file}.csv").write_text((tmp_path / f"{file}.csv").read_text().replace(old, new))
    assert main(["check", str(tmp_path)]) == 2
    lines = capsys.readouterr().out.splitlines()
    places = [
        "buses.csv, line 5",
        "buses.csv, line 6",
        "contingencies.csv, line 12",
        "branches.csv, line 3",
        "generators.csv, line 2",
    ]
    assert len(lines) == 5 and all(place in line for place, line in zip(places, lines, strict=True))
    assert "Did you mean 'branch'" in lines[2]


def test_what_is_odd_about_a_case_that_loads():
    case = rb.load("six-bus")
    case = case.replace(
        buses=pd.concat([case.buses, table("bus load_mw", (7, 9.5), (8, 0))]),
        branches=pd.concat([case.branches, table("branch from_bus to_bus x normal lte", (12, 1, 7, 0.1, 20, 10))]),
        contingencies=case.contingencies.assign(probability=0.2),
        generators=case.generators.assign(cost_constant=None, cost_linear=None, cost_quadratic=None),
    )
    said = "\n".join(" ".join(row) for row in rb.check(case).to_numpy())
    for words in (
        "info size 8 buses, 12 branches, 3 generators",
        "Demand is 317.4 MW, and units can give 132.5 to 530.0 MW",
        "warning islands There are 2",
        "without a rating have no limit and no risk (9 of 12)",
        "lte below normal (1 of 12): 12",
        "splits the network (1 of 12): 12",
        "sum to 2.2, more than 1",
        "No unit moves 1.1 of it",
        "error input generators table, row 3: generator 3 has no cost",
    ):
        assert words in said


def test_a_sound_case_passes_and_too_little_capacity_does_not():
    assert main(["check", "rts79"]) == 0 and main(["check", "rts79", "--scale-load", "2"]) == 2
