"""Compare a clearing of RTS-GMLC with its published day-ahead solution.

python scripts/rts_gmlc_check.py FOLDER

FOLDER holds SourceData/, timeseries_data_files/ and plexos/, the last with the published
commitment.csv, generation.csv, cost.csv and price.csv.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import rbscopf as rb


def main(folder: Path) -> None:
    on, mw, cost, price = (
        pd.read_csv(folder / "plexos" / f"{name}.csv", index_col=0, parse_dates=True)
        for name in ("commitment", "generation", "cost", "price")
    )
    case = rb.load(folder)
    curves = {unit: points for unit, points in case.cost_curves.groupby("generator") if unit in mw}
    running = sum(np.interp(mw[unit], points["mw"], points["cost"]) @ on[unit] for unit, points in curves.items())
    print(f"published: cost {cost.sum().sum():,.0f} $; its dispatch on the source data's curves {running:,.0f} $")
    energy_only = case.replace(reserves=None, series=case.series.filter(regex="^(?!reserve:)"))
    for title, variant in (("without reserves", energy_only), ("with reserves", case)):
        day = rb.intervals(variant, commitment=folder / "plexos" / "commitment.csv", contingencies="none")
        error = np.abs(day.prices.pivot(index="time", columns="bus", values="lmp").to_numpy() - price.to_numpy())
        short = day.intervals["reserve_shortage_mw"] > 0
        print(
            f"{title}: energy cost {day.dispatch['cost'].sum():,.0f} $; {(error < 0.01).mean():.1%} of prices "
            f"within 0.01 $/MWh; mean error {error.mean():.4f} $/MWh; reserves short in {short.sum()} hours"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
