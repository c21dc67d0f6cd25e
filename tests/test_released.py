"""What a release promised still holds. Each folder in released/ is one release's own output, and is never rewritten.

`python -m tests.test_released` prints the present surface, for the next release's folder.
"""

import inspect
import json

import pandas as pd
import pytest

import rbscopf as rb
from rbscopf import formulation
from rbscopf.cli.main import build_parser
from tests.support import ROOT, outputs

RELEASED = ROOT / "tests" / "released"
RELEASES = pytest.mark.parametrize("release", sorted(RELEASED.iterdir()), ids=lambda p: p.name)


def surface():
    """Each public name with its arguments or attributes, each command with its flags, each table with its columns."""
    found = {}
    for output in outputs():
        found[f"{output.name}.csv"] = list(dict.fromkeys([*found.get(f"{output.name}.csv", ()), *output.names]))
    for module in (rb, formulation):
        for name in module.__all__:
            item = getattr(module, name)
            words = dir(item) if inspect.isclass(item) else inspect.signature(item).parameters
            found[f"{module.__name__}.{name}"] = [word for word in words if not word.startswith("_")]
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        found[f"rbscopf {name}"] = list(parser._option_string_actions)
    return found


@RELEASES
def test_no_public_name_argument_flag_or_column_is_gone(release):
    now = surface()
    for line in (release / "surface.txt").read_text().splitlines():
        name, _, words = line.partition(":")
        assert set(words.split()) <= set(now[name]), name


@RELEASES
@pytest.mark.parametrize("stored", ["case", "case.xlsx"])
def test_a_stored_case_gives_its_stored_result(release, stored):
    then = json.loads((release / "result" / "summary.json").read_text())
    now = rb.solve(release / stored, kc=1.05, kr=0.9).summary
    assert then.keys() - {"files"} <= now.keys() and then["settings"].items() <= now["settings"].items()
    assert (now["objective"], now["risk"]) == pytest.approx((then["objective"], then["risk"]), rel=1e-6)


@RELEASES
def test_stored_results_and_scenarios_open(release):
    assert rb.verify(release / "case", release / "result")["ok"].all()
    assert rb.n11(release / "case", release / "result", dc=True).summary["pairs"] == 55
    study = rb.whatif(release / "case", release / "scenarios.toml").scenarios.set_index("scenario")
    assert study.loc["mild", "cost"] == pytest.approx(rb.solve(release / "case", scale_load=0.9).cost)


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("*/studies/*")), ids=lambda p: f"{p.parts[-3]}-{p.name}")
def test_a_stored_study_opens_whole(folder, tmp_path):
    rb.open_results(folder).save(tmp_path)
    for path in folder.glob("*.csv"):
        then = pd.read_csv(path)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / path.name)[then.columns], then, check_dtype=False)


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("*/in-time")), ids=lambda p: p.parent.name)
def test_a_stored_case_with_machines_loads_and_limits_gives_its_stored_run(folder):
    case, then = rb.load(folder), rb.open_results(folder.parent / "studies" / "simulate")
    assert rb.simulate(case, fault=7, trip="5-7-1", duration=1).peak_angle == pytest.approx(then.peak_angle, abs=0.01)
    assert rb.solve(case).by_id("dispatch")["mw"]["2-1"] == pytest.approx(case.stability_limits["max_mw"][0])


if __name__ == "__main__":
    for name, words in surface().items():
        print(f"{name}:", *words)
