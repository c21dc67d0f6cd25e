"""Damage sample files at random, and report any outcome but an InputError or a valid case.

python scripts/fuzz_readers.py [SECONDS [SEED]]

Each finding is saved under out/fuzz, to be made a test.
"""

import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path

import pandapower
import pandapower.networks
import pandas as pd
import powerio
import pypsa

import rbscopf as rb
from rbscopf.formulation import prepare

SLOW_SECONDS = 5
PIECES = [
    *"'\"[](){};,\n%-+*/:=. \t\\",
    "NaN",
    "Inf",
    "1e999",
    "1e300",
    "0",
    "-1",
    "0.5",
    "9" * 30,
    "...",
    "end",
    "if ",
    "é",
    "Q",
]
CODE = "\nk = find(mpc.bus(:, PD) > 1);\nif size(k, 1)\n mpc.bus(k, [PD QD]) = mpc.bus(k, 3:4) / 2^1;\nend\n"
EXTRAS = """mpc.if.map = [1 -2; 1 3];\nmpc.if.lims = [1 -99 99];\nmpc.dcline = [1 4 1 0 0 0 0 1 1 0 9 0 0 0 0 1 0.01];
mpc.reserves.zones = [1 1 0];\nmpc.reserves.req = 5;\nmpc.reserves.cost = [1; 2];\n"""
TEXTS = {
    "list.con": "CONTINGENCY 'a'\n OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1\n REMOVE MACHINE 1 FROM BUS 2\nEND\nEND\n",
    "rules.con": "COM rules\nSKIP\n1 TO 2 CKT 1\nEND\nSINGLE BRANCH IN SUBSYSTEM 'A'\nDOUBLE TIE FROM SUBSYSTEM A\n"
    "SINGLE UNIT IN AREA 1\nCONTINGENCY b\nREMOVE LOAD FROM BUS 4\nDISCONNECT BUS 5\nEND\nEND\n",
    "rules.sub": "SUBSYSTEM 'A'\n JOIN 'J'\n  AREA 1\n  BUSES 1 3\n END\n BUS 4\nEND\nEND\n",
    "rules.mon": "MONITOR BRANCHES IN SUBSYSTEM 'A'\nMONITOR TIES FROM SUBSYSTEM 'A'\nBRANCHES\n5 6 1\nEND\nEND\n",
    "costs.rop": "0\n" * 5
    + "1,1,1,1\n2,1,1,2\n0\n1,300,0,1,2,1,7\n2,300,0,1,1,1,8\n"
    + "0\n" * 4
    + "7,'L',3\n0,0\n50,200\n300,1700\n0\n0\n8,'P',5,40,0,0\n0\n",
    "every.raw": """0,100,35
\n\n0
1,'A',230,3
2,'B',230,2
3,'C',20,1
0
2,'1',1,1,1,150,10
0
2,'1',1,0,5
0
1,'1',90,0,99,-99,1.0,0,0,100,0,1,0,0,1,1,100,300,0
2,'1',60,0,99,-99,1.0,3
0
1,2,'1',0,0.1,0,'',100
1,2,'2',0,0.1,0,'',100
0
1,2,'S',0.001
0
1,2,3,'T',2,3,2,500,0.01,2,'',1
3000,0.1,100,3000,0.1,50,3000,0.1,50
230,230,1,500,0,0,0,0,0,0,0,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1
230
20
0
0
'DC',1,5,40,500
1,2
2,2
0
'V',1,0
1,1,1,320
2,2,1,25
0
1,0.9,2,0,1.1,2,0,0,0,0
0\n0
1,2,'&1',1,3
0\n0\n0\n0\n0
2,'1',0,0,1,1.1,0.9,0,0,100,'',9
0\n0\n0
1,'S',40,-90
1,'N',1,1
2,'N',1,1
0
1,2,'1','CB',2,0
0
1,1,'M','1'
1,1,'B',2,'1'
1,2,'B',2,'2'
0
0
Q
""",
    "every.rawx": """{"network": {"caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100, 35]},
"bus": {"fields": ["ibus", "baskv", "ide"], "data": [[1, 230, 3], [2, 230, 1]]},
"load": {"fields": ["ibus", "loadid", "pl"], "data": [[2, "1", 50]]},
"generator": {"fields": ["ibus", "machid", "pt"], "data": [[1, "1", null]]},
"acline": {"fields": ["ibus", "jbus", "ckt", "xpu"], "data": [[1, 2, "1", 0.1]]}}}""",
    "machines.dyr": "1 'GENCLS' 1 23.6 0 /\n2 'GENROU' 1 6 0.03 0.5 0.05 6.4 0 1.8 1.7 0.3 0.55 0.25 0.06 0.1 0.4 /\n"
    "2 'SEXS' 1 0.1 10 100 0.1 0 5 /\n2 'TGOV1' 1 0.05 0.5 3 0 2 7 0 /\n3 'GENCLS' 1 3 0 /\n",
    "contab.m": "function t = contab\ndefine_constants;\nt = [\n1 0.01 CT_TBRCH 2 BR_STATUS CT_REP 0;\n];\n",
    "offers.csv": "generator,mw,price\n1,90,10\n1,200,12\n2,,11\n",
    "changes.csv": "scenario,element,id,property,value\na,area,1,load_scale,0.9\n"
    "b,branch,5,lte,60\nb,setting,,kc,1.1\n",
    "changes.toml": "[a]\nsystem.load_mw = 280\nnew_branch.20 = {from_bus = 1, to_bus = 6, x = 0.3}\n"
    "generator.1.price = 9\n",
    "day.json": """{"time_periods": 2, "demand": [50, 70], "reserves": [5, 5], "thermal_generators": {"g": {
        "must_run": 0, "power_output_minimum": 20, "power_output_maximum": 90, "ramp_up_limit": 40,
        "ramp_down_limit": 40, "ramp_startup_limit": 50, "ramp_shutdown_limit": 50, "time_up_minimum": 2,
        "time_down_minimum": 1, "power_output_t0": 0, "unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 2,
        "startup": [{"lag": 1, "cost": 10}, {"lag": 3, "cost": 30}],
        "piecewise_production": [{"mw": 20, "cost": 400}, {"mw": 90, "cost": 1500}]}},
        "renewable_generators": {"w": {"power_output_minimum": [0, 0], "power_output_maximum": [20, 10]}}}""",
}


def samples(folder: Path) -> dict[Path, Callable[[Path], object]]:
    """Each sample file, and how it is used."""
    series = pd.DataFrame({"time": ["2026-01-01 00:00", "2026-01-01 01:00"], "load": [280, 290], "pmax:1": 190})
    store = {"storage": ["s"], "bus": 4, "charge_mw": 9, "discharge_mw": 9, "energy_mwh": 20, "initial_mwh": 5}
    starts = pd.DataFrame({"generator": 1, "hours_off": [1, 4], "cost": [10, 30]})
    case = rb.load("six-bus").replace(series=series, storage=pd.DataFrame(store), startup_costs=starts)
    for target in ("case", "case.m"):
        case.save(folder / target)
    powerio.emit(powerio.parse(folder / "case.m"), "psse34", folder / "case.raw")
    powerio.emit(powerio.parse(folder / "case.m"), "powerworld", folder / "case.aux")
    for name, text in (TEXTS | {"case.m": (folder / "case.m").read_text() + EXTRAS + CODE}).items():
        (folder / name).write_text(text)
    uses: dict[Path, Callable[[Path], object]] = {folder / "case.m": prepare, folder / "case.raw": rb.load}
    uses |= dict.fromkeys((folder / "case").iterdir(), lambda path: prepare(path.parent, at="2026-01-01"))
    uses |= dict.fromkeys((folder / "list.con", folder / "contab.m"), lambda path: prepare(case, contingencies=path))
    uses |= dict.fromkeys((folder / name for name in ("every.raw", "every.rawx", "case.aux")), rb.load)
    for name in ("rules.con", "rules.sub", "rules.mon"):
        uses[folder / name] = lambda _: prepare(case, contingencies=folder / "rules.con", monitor=folder / "rules.mon")
    uses[folder / "costs.rop"] = lambda path: prepare(case, offers=path)
    uses[folder / "machines.dyr"] = lambda path: rb.simulate("wscc9", dyr=path, fault=7, duration=0.1)
    uses[folder / "day.json"] = rb.commit
    for name in ("generators", "storage", "startup_costs"):
        uses[folder / "case" / f"{name}.csv"] = lambda path: rb.commit(path.parent)
    uses |= other_tools(folder)
    uses |= dict.fromkeys(folder.glob("changes.*"), lambda path: rb.whatif(case, path))
    return uses | {folder / "offers.csv": lambda path: prepare(case, offers=path)}


def other_tools(folder: Path) -> dict[Path, Callable[[Path], object]]:
    pandapower.to_json(pandapower.networks.example_simple(), folder / "net.json")
    network = pypsa.Network(snapshots=range(2))
    network.add("Bus", ["a", "b"], v_nom=220)
    network.add("Line", "ab", bus0="a", bus1="b", x=9, s_nom=99, num_parallel=2)
    network.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=99, tap_ratio=1.02)
    network.add("Link", "dc", bus0="a", bus1="b", p_nom=20, efficiency=0.9)
    network.add("Generator", "g", bus="a", p_nom=200, marginal_cost=9, p_max_pu=[0.9, 0.8])
    network.add("Load", "l", bus="b", p_set=[50, 60])
    network.export_to_csv_folder(folder / "pypsa")
    uses: dict[Path, Callable[[Path], object]] = {folder / "net.json": rb.load}
    return uses | dict.fromkeys((folder / "pypsa").glob("*.csv"), lambda path: rb.load(path.parent))


def damaged(text: str, rng: random.Random) -> str:
    words = re.findall(r"[\w.]+|\W", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(words) + 1)
        words[at : at + rng.choice([0, 1, 1, 1, 3, 10**6])] = rng.choices(
            rng.choice([PIECES, words or PIECES]), k=rng.choice([0, 1, 1, 2])
        )
    return "".join(words)


def main(seconds: float = 60, seed: float = 0) -> int:
    warnings.simplefilter("ignore")
    rng, deadline, runs, found = random.Random(seed), time.monotonic() + seconds, 0, set()
    with tempfile.TemporaryDirectory() as folder:
        uses = samples(Path(folder))
        for path, use in uses.items():
            use(path)  # a sample that is refused as it stands would test nothing
        while (started := time.monotonic()) < deadline:
            path, runs, fault = (
                rng.choice([*uses, *[Path(folder) / "case.m", Path(folder) / "every.raw"] * 4]),
                runs + 1,
                "",
            )
            whole = path.read_text()
            path.write_text(damaged(whole, rng))
            try:
                uses[path](path)
            except (rb.InputError, rb.SolverError):
                pass
            except Exception as error:
                ours = [
                    frame
                    for frame in traceback.extract_tb(error.__traceback__)
                    if "rbscopf" in Path(frame.filename).parts
                ]
                fault = f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
            fault = fault or (f"slow on {path.name}" if time.monotonic() - started > SLOW_SECONDS else "")
            if fault and fault not in found:
                found.add(fault)
                (kept := Path("out/fuzz") / f"{runs}-{path.name}").parent.mkdir(parents=True, exist_ok=True)
                kept.write_text(path.read_text())
                print(f"{fault}: {kept}", flush=True)
            path.write_text(whole)
    print(f"{runs} runs, {len(found)} findings")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
