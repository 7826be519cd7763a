"""The same data, written another way."""

import zlib

import numpy as np
import pandas as pd

CHANGES = ("units", "constants", "order", "dates", "positions")
SPELLINGS = (
    lambda months: months,
    lambda months: months.to_timestamp(),
    lambda months: months.to_timestamp(how="end").normalize(),
    lambda months: months.to_timestamp() + pd.Timedelta(days=14),
    lambda months: months.strftime("%Y-%m-%d"),
)


def monthly(values, columns):
    months = pd.period_range("1990-01", periods=len(values), freq="M")
    return pd.DataFrame(values, months, columns)


class Disguise:
    """Makes some of `CHANGES` to frames, and undoes them in results."""

    def __init__(self, changes=(), salt=""):
        self.changes, self.salt = set(changes), salt

    def _rng(self, *keys):
        return np.random.default_rng(zlib.crc32(repr((self.salt, *keys)).encode()))

    def units(self, names):
        powers = [self._rng("units", str(name)).uniform(-3, 3) for name in names]
        return 10 ** (np.array(powers) * ("units" in self.changes))

    def unit(self, name):
        return self.units([name])[0]

    def constants(self, names):
        sizes = [self._rng("constants", str(name)).normal(0, 100) for name in names]
        return np.array(sizes) * ("constants" in self.changes)

    def __call__(self, frame, unshifted=()):
        """Disguise a monthly frame. Each frame's dates are spelt in their own way."""
        shift = self.constants(frame) * ~frame.columns.isin(unshifted)
        frame, rng = (frame + shift) * self.units(frame), self._rng(*frame)
        if "order" in self.changes:
            frame = frame.iloc[:, rng.permutation(frame.shape[1])]
        if "dates" in self.changes:
            frame = frame.set_axis(rng.choice(SPELLINGS)(frame.index))
        return frame

    def date(self, month):
        return pd.Period(month, "M") if "dates" in self.changes else month

    def keys(self, frame, names):
        """Refer to columns by name, or by their positions in the frame as given."""
        if "positions" in self.changes:
            return [frame.columns.get_loc(name) for name in names]
        return list(names)

    def undo(self, frame, located=False):
        """Restore a frame's units and order, and its constants if it is `located`."""
        frame = frame / self.units(frame) - located * self.constants(frame)
        return frame.sort_index(axis=1).to_numpy()
