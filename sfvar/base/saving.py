"""
The file format of saved results.

A file is a pickle of one call, ``sfvar._restore(version, state)``, where `state`
holds only None, booleans, numbers, text, bytes, lists and dicts. It names no class
of numpy, pandas or statsmodels, so upgrading them cannot break it, and
``statsmodels.api.load`` opens it too. `load` refuses any other pickle. The state's
``"checksum"`` covers the rest of it, so that damage cannot pass for other numbers.

To change a record's fields, or the name of a model or results class: raise
`FORMAT_VERSION`, add the step to `MIGRATIONS`, and run
``python -m tests.contract.make_fixtures``.
"""

from __future__ import annotations

import dataclasses
import datetime
import hashlib
import io
import os
import pickle
import pickletools
import struct
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from sfvar.base.records import RECORDS, RETIRED, is_record, saved_fields
from sfvar.data.calendar import clock_times, inferred_offset, is_dated

FORMAT_VERSION = 3
# MIGRATIONS[v] turns the plain state of version v into that of version v + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    # Format 2 only adds fields, and their defaults mean what format 1 meant.
    1: lambda state: state,
    # Format 3 splits the structural estimator into parts; RETIRED reads the old one.
    2: lambda state: state,
}

File = str | os.PathLike[str] | IO[bytes]


def _zone_name(zone: datetime.tzinfo) -> str:
    """Name a time zone as pandas reads it; one with no such name becomes UTC."""
    name = getattr(zone, "_filename", str(zone)).rpartition("zoneinfo/")[2]
    if (offset := zone.utcoffset(None)) is not None:
        name = str(datetime.timezone(offset))
    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError):
        return "UTC"
    return name


def _decode_offset(state: dict[str, Any]) -> Any:
    kind = getattr(pd.offsets, state["name"])
    if not issubclass(kind, pd.offsets.BaseOffset):
        raise ValueError(f"{state['name']!r} is not a frequency.")
    return kind(state["n"], **decode(state["options"]))


def _encode_offset(index: pd.DatetimeIndex) -> dict[str, Any] | None:
    """Describe a frequency that the dates alone do not give, such as a calendar."""
    offset = index.freq
    if offset is None or offset == inferred_offset(index):
        return None
    options = {k: v for k, v in offset.kwds.items() if k != "offset" or v}
    if (days := options.pop("calendar", None)) is not None:
        options["weekmask"] = "".join(str(int(day)) for day in days.weekmask)
        options["holidays"] = days.holidays.astype(str).tolist()
    for key in {"start", "end"} & set(options):  # business hours
        options[key] = [f"{time:%H:%M}" for time in options[key]]
    try:
        state = {"name": type(offset).__name__, "n": offset.n}
        state["options"] = encode(dict(sorted(options.items())))
        # pandas checks that the dates follow it.
        pd.DatetimeIndex(index.tolist(), freq=_decode_offset(state))
    except (AttributeError, TypeError, ValueError):  # a frequency of the user's making
        return None
    return state


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        return {"kind": "levels", "name": None, "at": encode(levels)}
    state = {"name": encode(index.name)}
    if isinstance(index, pd.PeriodIndex):
        # Dates, unlike period ordinals, mean the same to every pandas.
        starts = clock_times(index, "start").to_numpy()
        return {**state, "kind": "periods", "at": encode(starts), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone_name(index.tz)
        times = (index if zone is None else index.tz_convert(None)).to_numpy()
        state |= {"zone": zone, "regular": index.freq is not None}
        if (offset := _encode_offset(index)) is not None:
            state["offset"] = offset
        return {**state, "kind": "dates", "at": encode(times)}
    if isinstance(index, pd.CategoricalIndex) and is_dated(index.categories):
        return _encode_index(index.astype(index.categories.dtype))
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
    if "offset" in state:
        return pd.DatetimeIndex(index, freq=_decode_offset(state["offset"]))
    return pd.DatetimeIndex(index, freq="infer") if state["regular"] else index


def encode(value: Any) -> Any:
    """Reduce records, arrays and labels to plain Python values."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is datetime.date:
        return {"kind": "day", "at": value.isoformat()}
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
        fields = {name: encode(getattr(value, name)) for name in saved_fields(value)}
        return {"kind": "record", "tag": value._tag, "fields": fields}
    raise TypeError(
        f"A {type(value).__name__} cannot be saved as plain data. If it labels rows, "
        "use dates, numbers or text."
    )


def decode(state: Any) -> Any:
    """Undo `encode`."""
    if isinstance(state, list):
        return [decode(item) for item in state]
    if not isinstance(state, dict):
        return state
    kind = state["kind"]
    if kind in ("tuple", "dict"):
        return (tuple if kind == "tuple" else dict)(decode(state["items"]))
    if kind == "day":
        return datetime.date.fromisoformat(state["at"])
    if kind == "array":
        flat = np.frombuffer(state["bytes"], dtype=state["dtype"])
        return flat.reshape(state["shape"]).copy()
    if kind == "record":
        fields = {name: decode(item) for name, item in state["fields"].items()}
        return (RECORDS.get(state["tag"]) or RETIRED[state["tag"]])(**fields)
    return _decode_index(state)


def _feed(digest: Any, value: Any) -> None:
    """Hash plain data by value; pickle's own bytes differ between Python versions."""
    digest.update(type(value).__name__.encode())
    if isinstance(value, dict | list):
        digest.update(b"%d:" % len(value))
        for item in map(list, value.items()) if isinstance(value, dict) else value:
            _feed(digest, item)
        return
    if isinstance(value, float):
        value = struct.pack("<d", value)
    elif not isinstance(value, bytes):
        value = str(value).encode(errors="surrogatepass")
    digest.update(b"%d:" % len(value))
    digest.update(value)


def seal(state: dict[str, Any]) -> dict[str, Any]:
    """Give `state` the checksum of all else that it holds."""
    content = {key: value for key, value in state.items() if key != "checksum"}
    digest = hashlib.sha256()
    _feed(digest, content)
    return {**content, "checksum": digest.hexdigest()}


def _intact(version: Any, state: Any) -> bool:
    if type(version) is not int or version < 1 or not isinstance(state, dict):
        return False
    try:
        return seal(state)["checksum"] == state.get("checksum")
    except RecursionError:
        return False


def upgrade(version: int, state: dict[str, Any]) -> dict[str, Any]:
    """Check a file's state, and bring it up to the current format."""
    if type(version) is int and version > FORMAT_VERSION:
        raise ValueError(
            f"The file has format version {version}, and this sfvar reads up to "
            f"version {FORMAT_VERSION}. Upgrade sfvar."
        )
    if not _intact(version, state):
        raise ValueError(
            "The saved results are damaged: their contents do not match their "
            "checksum. Copy the file again, or fit the model again."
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


def _one_pickle(file: IO[bytes]) -> IO[bytes]:
    """Read a pickle's bytes, checking the sizes that unpickling would allocate."""
    content = file.read()
    buffer = io.BytesIO(content)
    for opcode, argument, _ in pickletools.genops(buffer):
        sized = opcode.name.endswith("PUT") or opcode.name == "FRAME"
        if sized and (argument or 0) > len(content):
            raise pickle.UnpicklingError("it is cut short or garbled")
    if unread := len(content) - buffer.tell():
        file.seek(-unread, os.SEEK_CUR)
    buffer.seek(0)
    return buffer


def read(fname: File) -> tuple[int, dict[str, Any]]:
    """Read a file's format version and plain state, running none of its code."""
    if isinstance(fname, str | os.PathLike):
        with open(fname, "rb") as file:
            return read(file)
    if not hasattr(fname, "read") or isinstance(fname, io.TextIOBase):
        raise TypeError(
            "fname must be a path or a file opened with 'rb', not "
            f"{type(fname).__name__}."
        )
    name = getattr(fname, "name", "The file")
    try:
        if getattr(fname, "seekable", bool)():  # refuse a large wrong file unread
            start = fname.read(4096)
            fname.seek(-len(start), os.SEEK_CUR)
            if len(start) == 4096 and b"sfvar" not in start:
                raise pickle.UnpicklingError("it does not start as saved results do")
        saved = _Unpickler(_one_pickle(fname)).load()
        if not isinstance(saved, _Saved):
            raise pickle.UnpicklingError(f"it holds a {type(saved).__name__}")
        return saved.version, saved.state
    except MemoryError:
        raise ValueError(
            f"{name} is damaged, or too large for the free memory."
        ) from None
    except Exception as error:  # damaged pickles fail in many ways
        raise ValueError(
            f"{name} is damaged or was not written by an sfvar results' save(): "
            f"{str(error) or type(error).__name__}."
        ) from None
