import numpy as np
import pandas as pd

from rbscopf.formats.table import csv_text


def test_every_kind_of_column_is_written_as_pandas_writes_it():
    frame = pd.DataFrame(
        {
            "number": [0.1 + 0.2, np.nan, -0.0, 0.0],
            "extreme": [1e-7, np.inf, 1e16, 5e-324],
            "single": np.array([0.1, np.nan, 2, 3], np.float32),
            "whole": [1, -2, 3, 2**62],
            "some whole": pd.array([1, None, 3, 4], "Int64"),
            "switch": [True, False, True, False],
            "text, quoted": ['a "b"', None, "c,d", "e\nf"],
            "mixed": [1, "x", 2.5, np.nan],
            "ids": pd.Categorical.from_codes([0, -1, 1, 0], [10, 20]),
            "names": pd.Categorical(["a", "b", None, "a"]),
            "time": pd.to_datetime(["2026-01-01 00:00", None, "2026-01-01 01:30", "2026-01-02 00:00"]),
        }
    )
    for rows in (frame, frame[:1], frame[:0], frame[::2], frame[["number"]]):
        assert csv_text(rows) == rows.to_csv(index=False, lineterminator="\n")
