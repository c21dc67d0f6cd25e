"""Print the tables of Wang (2013) beside ours. docs/thesis.md explains each difference."""

import math
from typing import Any

import pandas as pd

import rbscopf as rb

Rows = dict[tuple[str, str], list[float]]

# Settings, then as published: dispatch (MW), cost ($/h), risk and, for six buses, prices ($/MWh).
NINE_BUS: dict[str, tuple[dict[str, Any], list[float]]] = {
    "SCOPF": ({}, [136.46, 161.60, 21.40, 11377.8, 0.9]),
    "RBOPF": ({"kc": math.inf, "kr": 0.5}, [146.76, 142.88, 29.82, 11172.5, 0.45]),
    "HSM": ({"mode": "hsm"}, [136.46, 154.83, 28.17, 11679.3, 0.45]),
    "ESM": ({"mode": "esm"}, [143.06, 148.14, 28.26, 11476.6, 0.45]),
    "HEM": ({"mode": "hem"}, [146.76, 142.88, 29.82, 11172.5, 0.45]),
}
SIX_BUS: dict[str, tuple[dict[str, Any], list[float]]] = {
    "SCED": ({}, [192.90, 66.00, 48.97, 4376.52, 0.012, 13.53, 11.33, 11.83, 34.58, 16.95, 13.73]),
    "HSM": ({"kr": 0.9}, [195.80, 65.64, 46.43, 4381.63, 0.0108, 13.53, 12.11, 14.99, 33.13, 15.51, 14.30]),
    "ESM": (
        {"kc": 1.05, "kr": 0.9},
        [191.31, 71.56, 45, 4371.03, 0.0108, 13.53, 14.66, 17.13, 13.87, 11.35, 15.41],
    ),
    "HEM": (
        {"kc": 1.2, "kr": 1},
        [180.46, 82.41, 45, 4352.09, 0.012, 13.53, 14.32, 16.04, 13.77, 12.01, 14.84],
    ),
}
TABLE_6_3 = {
    5: [-19.39, 66.00, 5.00, 18.97, 0.00, 21.32, 26.48, 15.40, 13.85, 7.38, 10.94],
    8: [-5.90, -1.45, 13.18, -7.88, 3.16, 6.32, -10.24, 0.00, 35.00, 3.27, -8.77],
}


def show(title: str, rows: Rows, columns: list[str]) -> None:
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows)), columns)
    print(f"\n{title}\n{table.to_string(float_format='{:z.2f}'.format, formatters={'risk': '{:.4g}'.format})}")


def models(title: str, case: str, published: dict[str, tuple[dict[str, Any], list[float]]]) -> None:
    rows: Rows = {}
    for model, (settings, figures) in published.items():
        result = rb.solve(case, **settings)
        ours = [*result.dispatch["mw"], result.cost, result.risk, *result.prices["lmp"]]
        rows |= {(model, "thesis"): figures, (model, "rbscopf"): ours[: len(figures)]}
    columns = [*(result.dispatch["name"] + " MW"), "cost", "risk", *(f"lmp {bus}" for bus in "ABCDEF")]
    show(title, rows, columns[: len(figures)])


def post_contingency_flows() -> None:
    case = rb.load("six-bus")
    flows, lodf = rb.solve(case).flows.set_index("branch"), rb.ShiftFactors(case).lodf()
    rows: Rows = {}
    for branch, figures in TABLE_6_3.items():
        after = flows["mw"][branch] + lodf.loc[branch] * flows["mw"]
        rows |= {
            (flows["name"][branch], "thesis"): figures,
            (flows["name"][branch], "rbscopf"): after.tolist(),
        }
    show("Table 6.3: SCED's flows (MW) after the loss of each line", rows, flows["name"].tolist())


if __name__ == "__main__":
    models("Tables 2.2 and 2.3: the nine-bus system", "nine-bus", NINE_BUS)
    models("Tables 6.2 and 6.7: the six-bus market", "six-bus", SIX_BUS)
    post_contingency_flows()
