"""Reading, checking and transforming data. Public names are in `sfvar`."""

from sfvar.data._aggregate import aggregate_instruments, to_quarterly
from sfvar.data._fred import FredData, read_fred
from sfvar.data._table import read_table
from sfvar.data._transform import find_outliers, inverse_transform, transform
from sfvar.data._unit_roots import suggest_tcodes

__all__ = [
    "FredData",
    "aggregate_instruments",
    "find_outliers",
    "inverse_transform",
    "read_fred",
    "read_table",
    "suggest_tcodes",
    "to_quarterly",
    "transform",
]
