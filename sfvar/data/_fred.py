"""FRED-MD and FRED-QD files."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import resources
from typing import Any

import pandas as pd

SLOW_GROUPS = {
    "Output and income",
    "Labor market",
    "Consumption, orders and inventories",
    "Prices",
}


@dataclass(eq=False, repr=False)
class FredData:
    """A FRED-MD or FRED-QD panel, with what is known about its series."""

    data: pd.DataFrame
    tcodes: pd.Series
    groups: pd.Series
    slow: list[str]
    factor_series: list[str]
    descriptions: pd.Series


def read_fred(path: Any) -> FredData:
    """Read a FRED-MD file in its published layout."""
    table = pd.read_csv(path, index_col=0).dropna(how="all")
    data = table.iloc[1:].astype(float)
    dates = pd.to_datetime(data.index, format="%m/%d/%Y")
    data.index = pd.DatetimeIndex(dates, freq="infer", name="date")
    with (resources.files("sfvar") / "datasets" / "fred_md_series.csv").open() as file:
        known = pd.read_csv(file, index_col=0).reindex(data.columns)
    return FredData(
        data,
        table.iloc[0].astype(int).rename("tcode"),
        known["group"],
        data.columns[known["group"].isin(SLOW_GROUPS)].tolist(),
        data.columns.tolist(),
        known["description"],
    )
