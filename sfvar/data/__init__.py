"""Reading, checking and transforming data. Public names are in `sfvar`."""

from sfvar.data._fred import FredData, read_fred
from sfvar.data._transform import find_outliers, transform

__all__ = ["FredData", "find_outliers", "read_fred", "transform"]
