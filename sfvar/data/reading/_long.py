"""Long tables, in which columns of labels say which series a row belongs to."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NoReturn

import pandas as pd

from sfvar._typing import Array, Columns
from sfvar._warnings import DataWarning, warn
from sfvar.data.calendar import format_date, frequency
from sfvar.data.frames import as_list, listing
from sfvar.data.reading._columns import FLAG_NAME, choose_columns, same_dates
from sfvar.data.reading._date_forms import is_year
from sfvar.data.reading._grid import check_table_size
from sfvar.data.reading._layout import Layout, clean_name, find_name, name_key
from sfvar.data.reading._numbers import is_missing, is_number, read_numbers

# Patterns for `name_key`. A remark describes one observation, and not its series.
_VALUE = re.compile(r"obsvalue(observationvalue)?|(data)?value|valeur|valor|wert")
_REMARK = re.compile(
    rf"{FLAG_NAME.pattern}|^obs|comment|notes?$|^conf|^symbol$|update|^decimals"
)
_DIMENSION = re.compile(
    r"variable|ticker|geo|location|country(name|code)?|refarea\w*|series(id|code|name)?|indicator|key"
)


@dataclass
class LongTable:
    """
    The roles of a long table's columns, by position.

    Attributes
    ----------
    keys : list of int
        The labels that name the series.
    values : dict
        The column for each name of a measure.
    unread : list of int
        Other columns that vary within a series.
    chosen : bool
        Whether ``columns=`` named the measures.
    """

    keys: list[int]
    values: dict[str, int]
    unread: list[int]
    chosen: bool


def is_numeric(cells: Array) -> bool:
    """Whether most of the different entries in a column are numbers."""
    entries = [cell for cell in pd.unique(cells)[:200] if not is_missing(cell)]
    return 2 * sum(map(is_number, entries)) > len(entries)


def find_keys(by: Columns, names: list[str]) -> list[int]:
    """Find the columns that ``by=`` names."""
    found = [find_name(key, names) for key in as_list(by)]
    if None in found:
        raise ValueError(
            f"by={listing(as_list(by))} is not among the columns of labels, which are "
            f"{listing(filter(None, names), 20)}."
        )
    return [j for j in found if j is not None]


def _count(labels: pd.DataFrame, keys: list[int]) -> int:
    return len(labels[keys].drop_duplicates()) if keys else 1


def fewest_keys(labels: pd.DataFrame) -> list[int]:
    """Drop each column of labels that the others imply, from the right."""
    keys = list(labels)
    text = [j for j in keys if not is_numeric(labels[j].to_numpy())]
    labels = labels.drop_duplicates()
    for j in sorted(keys, key=lambda j: (j in text, -j)):
        rest = [k for k in keys if k != j]
        # Words make better names than numbers alone.
        last_text = j in text and not set(rest) & set(text) and labels[j].nunique() > 1
        if not last_text and _count(labels, rest) == len(labels):
            keys = rest
    return keys


def join_labels(labels: Array) -> list[str]:
    """Make a name of each row of labels."""
    return [" ".join(filter(None, map(clean_name, row))) for row in labels]


def _is_code(cells: Array, annual: bool) -> bool:
    """Whether numbers could label series; beside a year, small ones may be months."""
    codes = pd.to_numeric(pd.Series(pd.unique(cells)), errors="coerce").dropna()
    few = 0 < 2 * len(codes) <= len(cells) and (codes % 1 == 0).all()
    return bool(few and not (annual and len(codes) > 1 and codes.between(1, 53).all()))


class _Roles:
    """
    The columns beside the dates, sorted by what they hold.

    Attributes
    ----------
    named : list of int
        The one column that is called "value" or the like, if there is one.
    numbers, labels : list of int
        The other columns of numbers, and those of text that are not remarks.
    codes : list of int
        Those of `numbers` that hold a few whole numbers.
    """

    def __init__(self, layout: Layout, dates: pd.DatetimeIndex) -> None:
        self.layout, self.dates = layout, dates
        self.table = pd.DataFrame(layout.cells, dtype=object, copy=True)
        self.others = [j for j in self.table if j not in layout.dates]
        named = [j for j in self.others if _is_value_name(layout.names[j])]
        self.named = named if len(named) == 1 else []
        self.sdmx = any("obs" in name_key(layout.names[j]) for j in self.named)
        self.numbers, self.labels = [], []
        for j in self.others:
            cells = layout.cells[:, j]
            if j in self.named or all(map(is_missing, pd.unique(cells))):
                continue
            if same_dates(layout, j, dates) is not None:
                continue
            if is_numeric(cells):
                # R numbers the rows in a first column that has no name.
                if j > 0 or layout.names[j] or len(set(cells)) < len(cells):
                    self.numbers.append(j)
            elif not _REMARK.search(name_key(layout.names[j])):
                self.labels.append(j)
                self.table[j] = self.table[j].map(
                    {c: clean_name(c) for c in set(cells)}
                )
        self.annual = len(layout.dates) == 1 and is_year(
            layout.cells[0, layout.dates[0]]
        )
        self.codes = [
            j for j in self.numbers if _is_code(layout.cells[:, j], self.annual)
        ]

    def repeats(self, keys: list[int]) -> Array:
        """Mark the rows whose date and `keys` an earlier row has."""
        return self.table[keys].assign(date=self.dates).duplicated().to_numpy()

    def varying(self, columns: list[int], keys: list[int]) -> list[int]:
        """Keep those of `columns` that change within a series."""
        series = _count(self.table, keys)
        return [j for j in columns if _count(self.table, [*keys, j]) > series]

    def could_be_keys(self) -> bool:
        """Whether another column parts the rows, with few values or with dates."""
        layout, most = self.layout, len(self.dates) / 2
        return not self.annual and any(
            not self.repeats([j]).any()
            and (
                self.table[j].nunique() <= most
                or same_dates(layout, j, self.dates) is False
            )
            for j in self.others
            if j not in self.named
        )

    def doubt(self, keys: list[int], given: bool) -> str:
        """Say why `keys` may not be what tells the series apart, or give ""."""
        layout = self.layout
        if (again := self.repeats(keys)).any():
            i = again.argmax()
            (name,) = join_labels(layout.cells[i : i + 1, keys])
            of = f" for {name!r}" if name else ""
            return f"Row {layout.rows[i]} repeats {format_date(self.dates[i])}{of}"
        if given:
            return ""
        for j in reversed(keys):
            rest = [k for k in keys if k != j]
            if not self.repeats(rest).any() and self.varying([j], rest):
                return (
                    f"Column {layout.names[j]!r} may name series or change within one"
                )
        few = (
            2 * _count(self.table, keys) > len(self.dates) and self.dates.nunique() > 2
        )
        return "Most labels have a single date" if few else ""

    def refuse(self, doubt: str) -> NoReturn:
        """Name the ways to settle a doubt."""
        names = (self.layout.names[j] for j in self.others if j not in self.named)
        raise ValueError(
            f"{doubt}. Name the columns that tell the series apart with by=, from "
            f"{listing(filter(None, names), 20)}; leave out rows with skip_rows=; or "
            "keep the rows as they are with layout='wide'."
        )


def _is_value_name(name: str) -> bool:
    return bool(_VALUE.fullmatch(name_key(name)))


def _keys_of_distinct_dates(
    roles: _Roles, keys: list[int], sure: bool
) -> list[int] | None:
    """With one row a date, find out if an agency's labels surround a single series."""
    if not (sure or roles.sdmx):
        names = roles.layout.names
        keys = [j for j in keys if _DIMENSION.fullmatch(name_key(names[j]))]
        described = keys or len(roles.labels) > 2
        if not (roles.named and described) or roles.varying(roles.numbers, keys):
            return None
    if doubt := roles.doubt(keys, given=False):
        roles.refuse(doubt)
    return keys


def _keys_of_repeated_dates(
    roles: _Roles, keys: list[int], sure: bool
) -> list[int] | None:
    """Tell several series from events that share their days, and give the keys."""
    dates, doubt = roles.dates, roles.doubt(keys, given=False)
    most = dates.duplicated(keep=False).mean() >= 0.5
    ordered = dates.is_monotonic_increasing or dates.is_monotonic_decreasing
    spacing = frequency(dates.unique().sort_values())
    if not doubt and (sure or most or roles.named or (spacing and not ordered)):
        return keys
    maybe = keys or roles.could_be_keys()
    if sure or roles.sdmx or (most and maybe and (spacing or roles.named)):
        roles.refuse(doubt)
    if not roles.annual and (
        (most and maybe) or (not ordered and (most or keys)) or roles.named
    ):
        warn(
            f"Dates are repeated, first {format_date(dates[dates.duplicated()][0])}, "
            "and the rows were kept as they are. If they belong to several series, "
            "name the columns that tell them apart with by=. If not, pass "
            "layout='wide'.",
            DataWarning,
        )
    return None


def find_long(
    layout: Layout,
    dates: pd.DatetimeIndex,
    by: Columns | None,
    columns: Columns | None,
    sure: bool,
) -> LongTable | None:
    """Find the roles of the columns, or None if the table is not long."""
    names, sure = layout.names, sure or by is not None
    if not (sure or dates.has_duplicates or any(map(_is_value_name, names))):
        return None
    roles = _Roles(layout, dates)
    if by is not None:
        keys = find_keys(by, names)
        if doubt := roles.doubt(keys, given=True):
            roles.refuse(doubt)
    else:
        labels = sorted(roles.labels + (roles.codes if roles.named else []))
        find = (
            _keys_of_repeated_dates if dates.has_duplicates else _keys_of_distinct_dates
        )
        if (found := find(roles, fewest_keys(roles.table[labels]), sure)) is None:
            return None
        keys = found
    asked = [] if columns is None else as_list(columns)
    if asked and all(find_name(key, names) is not None for key in asked):
        return LongTable(keys, choose_columns(asked, names), [], chosen=True)
    # A number that is the same throughout each series describes it.
    numbers = [j for j in roles.numbers if j not in keys]
    measures = roles.named or roles.varying(numbers, keys) or numbers
    values = {names[j]: j for j in measures}
    if len(values) < len(measures) or any(not names[j] for j in numbers + measures):
        raise ValueError(
            "The table is long, and its columns of numbers need names of their own. "
            "Name them, choose with columns=, or check header_row= and sep=."
        )
    rest = [j for j in roles.others if j not in measures + keys]
    unread = sorted({*roles.varying(rest, keys), *numbers} - set(measures))
    unread = [j for j in unread if not same_dates(layout, j, dates)]
    return LongTable(keys, values, unread, chosen=False)


def pivot(
    layout: Layout,
    dates: pd.DatetimeIndex,
    long: LongTable,
    decimal: str | None,
    na_values: Any,
    quiet: bool,
) -> pd.DataFrame:
    """Give each series a column, in the order in which they first appear."""
    at, names = list(long.values.values()), layout.names
    values = read_numbers(
        layout.cells[:, at],
        list(long.values),
        layout.cell_rows(at),
        layout.grid.sep,
        decimal,
        na_values,
    )
    series = join_labels(layout.cells[:, long.keys])
    order = list(dict.fromkeys(series))
    check_table_size(dates.nunique() * len(order) * len(values))
    index = pd.MultiIndex.from_arrays([dates, series])
    pairs = [(measure, name) for name in order for measure in values]
    titles = [f"{n} {m}".strip() if len(values) > 1 else n or m for m, n in pairs]
    keys = listing(names[j] for j in long.keys)
    if index.has_duplicates or len(set(titles)) < len(titles):
        raise ValueError(
            f"The labels in {keys} give two series one name. Choose others with by=."
        )
    frame = pd.DataFrame(values, index).unstack().sort_index()[pairs]
    frame.columns, frame.index = titles, pd.DatetimeIndex(frame.index, freq="infer")
    if not quiet and (long.keys or len(names) > len(layout.dates) + 1):
        said = f"one for each entry of {keys}" if keys else "from its column of values"
        unread = listing(names[j] for j in long.unread)
        warn(
            f"The table is long, and was read as {len(titles)} series, {said}: "
            f"{listing(titles)}. {f'Left out {unread}. ' if unread else ''}Pass "
            "layout='long' or by= to confirm this, or layout='wide' to keep the rows.",
            DataWarning,
        )
    return frame
