"""
The file format of saved results.

A file is a pickle of one call, ``sfvar._restore(version, state)``, where `state`
holds only None, booleans, numbers, text, bytes, lists and dicts. It names no class
of numpy, pandas or statsmodels, so upgrading them cannot break it, and
``statsmodels.api.load`` opens it too. `load` refuses any other pickle.
"""

from __future__ import annotations

import dataclasses
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from sfvar.base._records import RECORDS, is_record

FORMAT_VERSION = 1
# MIGRATIONS[v] turns the plain state of version v into that of version v + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

File = str | os.PathLike[str] | IO[bytes]


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        return {"kind": "levels", "name": None, "at": encode(levels)}
    state = {"name": encode(index.name)}
    if isinstance(index, pd.PeriodIndex):
        # Dates, unlike period ordinals, mean the same to every pandas.
        starts = index.to_timestamp().to_numpy()
        return {**state, "kind": "periods", "at": encode(starts), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else str(index.tz)
        times = (index if zone is None else index.tz_convert(None)).to_numpy()
        state |= {"zone": zone, "regular": index.freq is not None}
        return {**state, "kind": "dates", "at": encode(times)}
    return {**state, "kind": "labels", "at": encode(index.tolist())}


def _decode_index(state: dict[str, Any]) -> pd.Index:
    values, name = decode(state["at"]), decode(state["name"])
    if state["kind"] == "levels":
        return pd.MultiIndex.from_arrays(values)
    if state["kind"] == "labels":
        return pd.Index(values, name=name, tupleize_cols=False)
    index = pd.DatetimeIndex(values, name=name)
    if state["kind"] == "periods":
        return index.to_period(state["freq"])
    if state["zone"] is not None:
        index = index.tz_localize("UTC").tz_convert(state["zone"])
    return pd.DatetimeIndex(index, freq="infer") if state["regular"] else index


def encode(value: Any) -> Any:
    """Reduce records, arrays and labels to plain Python values."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"kind": "tuple", "items": [encode(item) for item in value]}
    if isinstance(value, dict):
        return {"kind": "dict", "items": [encode(list(p)) for p in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcMU":
        return {
            "kind": "array",
            "dtype": value.dtype.str,
            "shape": list(value.shape),
            "bytes": value.tobytes(),
        }
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if is_record(value):
        fields = {
            f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)
        }
        return {"kind": "record", "tag": value._tag, "fields": fields}
    raise TypeError(f"A {type(value).__name__} cannot be saved as plain data.")


def decode(state: Any) -> Any:
    """Undo `encode`."""
    if isinstance(state, list):
        return [decode(item) for item in state]
    if not isinstance(state, dict):
        return state
    kind = state["kind"]
    if kind in ("tuple", "dict"):
        return (tuple if kind == "tuple" else dict)(decode(state["items"]))
    if kind == "array":
        flat = np.frombuffer(state["bytes"], dtype=state["dtype"])
        return flat.reshape(state["shape"]).copy()
    if kind == "record":
        fields = {name: decode(item) for name, item in state["fields"].items()}
        return RECORDS[state["tag"]](**fields)
    return _decode_index(state)


def upgrade(version: int, state: dict[str, Any]) -> dict[str, Any]:
    """Bring a file's state up to the current format."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The file has format version {version}, and this sfvar reads up to "
            f"version {FORMAT_VERSION}. Upgrade sfvar."
        )
    for step in range(version, FORMAT_VERSION):
        state = MIGRATIONS[step](state)
    return state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != ("sfvar", "_restore"):
            raise pickle.UnpicklingError(f"it asks for {module}.{name}")
        return lambda version, state: _Saved(version, state)


@dataclasses.dataclass
class _Saved:
    version: int
    state: dict[str, Any]


def write(results: Any, fname: File) -> None:
    """Write results; an existing file is untouched if they cannot be encoded."""
    content = pickle.dumps(results, protocol=4)
    if isinstance(fname, str | os.PathLike):
        Path(fname).write_bytes(content)
    else:
        fname.write(content)


def read(fname: File) -> tuple[int, dict[str, Any]]:
    """Read a file's format version and plain state, running none of its code."""
    if isinstance(fname, str | os.PathLike):
        with open(fname, "rb") as file:
            return read(file)
    try:
        saved = _Unpickler(fname).load()
        if not isinstance(saved, _Saved):
            raise pickle.UnpicklingError(f"it holds a {type(saved).__name__}")
    except Exception as error:  # damaged pickles fail in many ways
        raise ValueError(
            f"{getattr(fname, 'name', 'The file')} is damaged or was not written by "
            f"an sfvar results' save(): {error}."
        ) from None
    return saved.version, saved.state
