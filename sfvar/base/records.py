"""
Records: the frozen dataclasses that hold a model's inputs and estimates.

Everything a results object knows lives in records, and saving writes their
fields. A record's tag and field names are therefore part of the file format.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")

RECORDS: dict[str, type] = {}
# Tags that only earlier formats hold, each with a reader that gives today's record.
RETIRED: dict[str, Callable[..., Any]] = {}


def data_field(default: Any = dataclasses.MISSING) -> Any:
    """Declare a field as long as the sample, which `remove_data` sets to None."""
    return dataclasses.field(default=default, metadata={"data": True})


def unsaved_field() -> Any:
    """Declare a field that follows from the data, and that files do not hold."""
    return dataclasses.field(default=None, metadata={"data": True, "saved": False})


def saved_fields(record: Any) -> list[str]:
    """Name the fields of a record that files hold."""
    return [f.name for f in dataclasses.fields(record) if f.metadata.get("saved", True)]


@dataclass_transform(frozen_default=True, field_specifiers=(data_field,))
def record(tag: str) -> Callable[[type[T]], type[T]]:
    """Make a class a frozen dataclass that is saved under the name `tag`."""

    def register(cls: type[T]) -> type[T]:
        cls = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        cls._tag = tag  # type: ignore[attr-defined]
        RECORDS[tag] = cls
        return cls

    return register


def is_record(value: Any) -> bool:
    """Whether `value` is an instance of a record class."""
    return RECORDS.get(getattr(value, "_tag", "")) is type(value)


def without_data(value: Any) -> Any:
    """Copy a record with every data field, at any depth, set to None."""
    if not is_record(value):
        return value
    changes = {
        f.name: None if f.metadata.get("data") else without_data(getattr(value, f.name))
        for f in dataclasses.fields(value)
    }
    return dataclasses.replace(value, **changes)
