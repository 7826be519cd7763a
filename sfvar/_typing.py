"""Type aliases."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
# One column or several, by name or by position.
Columns: TypeAlias = Hashable | Iterable[Hashable]
# A date, or the label of a row that has none.
Date: TypeAlias = str | int | float | datetime.date | np.datetime64 | pd.Period
# A value for each series, such as its tcode or label: by name, or in their order.
BySeries: TypeAlias = pd.Series | Mapping[Any, Any] | Sequence[Any]
# Data with a row per date.
Table: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

# Dates and slices of dates, or a flag for each date.
Exclude: TypeAlias = Date | slice | Iterable[Date | slice] | Iterable[bool] | None
