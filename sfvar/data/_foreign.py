"""Reading the frames of polars and pyarrow, without importing either."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sfvar.data.dates import holds_dates


def _from_polars(column: Any) -> pd.Series:
    """Convert a column through numpy, as polars' own conversion needs pyarrow."""
    series = pd.Series(column.to_numpy(), name=column.name or None)
    if zone := getattr(column.dtype, "time_zone", None):
        return series.dt.tz_localize("UTC").dt.tz_convert(zone)
    if type(column.dtype).__name__ == "Enum":
        return series.astype(pd.CategoricalDtype(list(column.dtype.categories)))
    return series


def _date_index(frame: pd.DataFrame) -> pd.DataFrame:
    found = [name for name, column in frame.items() if holds_dates(column)]
    if len(found) != 1 or not isinstance(frame.index, pd.RangeIndex):
        return frame
    dates = frame[found[0]]
    if not isinstance(dates.dtype, pd.PeriodDtype):
        try:
            dates = pd.to_datetime(dates)
        except ValueError as error:
            raise ValueError(
                f"Column {found[0]!r} has a date that cannot be read ({error}). "
                "Correct it."
            ) from None
    return frame.drop(columns=found).set_axis(pd.Index(dates))


def to_pandas(obj: Any) -> Any:
    """
    Convert a polars or Arrow frame or series; return anything else as it is.

    Names are kept, and a lone column of dates (or of ISO text) becomes the index.
    Without one the rows are numbered, but are no labels to join on: ask
    `is_labelled` about `obj`, not about the result.
    """
    if isinstance(obj, pd.DataFrame | pd.Series | pd.Index):
        return obj
    kinds = {(c.__module__.partition(".")[0], c.__name__) for c in type(obj).__mro__}
    if ("polars", "LazyFrame") in kinds:
        return to_pandas(obj.collect())
    if ("polars", "Series") in kinds:
        return _from_polars(obj)
    if ("polars", "DataFrame") in kinds:
        return _date_index(pd.DataFrame({c.name: _from_polars(c) for c in obj}))
    arrow = hasattr(obj, "__arrow_c_stream__") or hasattr(obj, "__arrow_c_array__")
    if (arrow or ("pyarrow", "ChunkedArray") in kinds) and hasattr(obj, "to_pandas"):
        obj = obj.to_pandas()
        return _date_index(obj) if isinstance(obj, pd.DataFrame) else obj
    return obj
