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

import pandas as pd
import powerio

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
    "contab.m": "function t = contab\ndefine_constants;\nt = [\n1 0.01 CT_TBRCH 2 BR_STATUS CT_REP 0;\n];\n",
    "offers.csv": "generator,mw,price\n1,90,10\n1,200,12\n2,,11\n",
    "changes.csv": "scenario,element,id,property,value\na,area,1,load_scale,0.9\n"
    "b,branch,5,lte,60\nb,setting,,kc,1.1\n",
    "changes.toml": "[a]\nsystem.load_mw = 280\nnew_branch.20 = {from_bus = 1, to_bus = 6, x = 0.3}\n"
    "generator.1.price = 9\n",
}


def samples(folder: Path) -> dict[Path, Callable[[Path], object]]:
    """Each sample file, and how it is used."""
    series = pd.DataFrame({"time": ["2026-01-01 00:00", "2026-01-01 01:00"], "load": [280, 290], "pmax:1": 190})
    case = rb.load("six-bus").replace(series=series)
    for target in ("case", "case.m"):
        case.save(folder / target)
    powerio.emit(powerio.parse(folder / "case.m"), "psse34", folder / "case.raw")
    for name, text in (TEXTS | {"case.m": (folder / "case.m").read_text() + EXTRAS + CODE}).items():
        (folder / name).write_text(text)
    uses: dict[Path, Callable[[Path], object]] = {folder / "case.m": prepare, folder / "case.raw": rb.load}
    uses |= dict.fromkeys((folder / "case").iterdir(), lambda path: prepare(path.parent, at="2026-01-01"))
    uses |= dict.fromkeys((folder / "list.con", folder / "contab.m"), lambda path: prepare(case, contingencies=path))
    uses |= dict.fromkeys(folder.glob("changes.*"), lambda path: rb.whatif(case, path))
    return uses | {folder / "offers.csv": lambda path: prepare(case, offers=path)}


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
        while (started := time.monotonic()) < deadline:
            path, runs, fault = rng.choice([*uses, *[Path(folder) / "case.m"] * 5]), runs + 1, ""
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
