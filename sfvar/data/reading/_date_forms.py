"""The ways a single date is written."""

from __future__ import annotations

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES, 1)
    for spelling in (name, name[:3], name[:4])
}
_NAME = "(?P<m>" + "|".join(sorted(MONTHS, key=len, reverse=True)) + r")\.?"
_YEAR = r"(?P<y>[12]\d{3})"
_ANY_YEAR = r"'?(?P<y>[12]\d{3}|\d\d)"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_GAP = r"[-/:._ ]?"
_TIME = (
    r"(?:[t ](?P<h>\d\d?):(?P<n>\d\d)(?::(?P<s>\d\d)(?:\.\d{1,9})?)? ?(?P<p>[ap]m)?"
    r" ?(?:z|utc|gmt|[-+]\d\d:?\d\d)?)?"
)
# A form says what the fields mean. In "numeric" (1/2/1959) and "period" (1959:01)
# they are settled by the whole column, as is the meaning of a bare "number".
_FORMS = [
    (form, re.compile(pattern, re.ASCII))
    for form, pattern in [
        ("day", rf"{_YEAR}[-/.] ?(?P<m>\d\d?)[-/.] ?(?P<d>\d\d?){_TIME}"),
        ("number", r"-?\d{1,8}(?:[.,]\d{1,17})?"),
        ("numeric", rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?{_ANY_YEAR}{_TIME}"),
        ("quarter", rf"{_ANY_YEAR}{_GAP} ?q ?(?P<q>0?\d)"),
        ("quarter", rf"q(?P<q>\d){_GAP}{_ANY_YEAR}"),
        ("quarter", rf"(?P<q>\d)q{_GAP}{_ANY_YEAR}"),
        ("quarter", rf"{_YEAR}[-:. ](?P<q>iv|i{{1,3}})"),
        ("half", rf"{_YEAR}{_GAP}[hs]0?(?P<half>[12])"),
        ("week", rf"{_YEAR}{_GAP}w(?P<w>\d\d?)"),
        ("month", rf"{_YEAR}{_GAP}m(?P<m>\d\d?)"),
        ("month", rf"(?P<m>\d\d?)[-/]{_YEAR}"),
        ("month", rf"{_NAME},?{_GAP}{_ANY_YEAR}"),
        ("month", rf"{_YEAR}{_GAP}{_NAME}"),
        ("period", rf"{_YEAR}[-/:_ ](?P<m>\d\d?)(?::00)?"),
        ("day", rf"{_DAY}{_GAP} ?{_NAME},?{_GAP}{_ANY_YEAR}{_TIME}"),
        ("day", rf"{_NAME}{_GAP}{_DAY}(?:, ?|[-/ ]){_ANY_YEAR}{_TIME}"),
        ("day", rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_TIME}"),
    ]
]


def date_text(cell: Any) -> str:
    """Write a cell of any type as the lower-case text that the forms describe."""
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:19].lower()
    if isinstance(cell, datetime.timedelta):
        # A spreadsheet takes 1959:01 for hours and minutes.
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, float | np.floating):
        return f"{cell:.12g}"
    text = " ".join(unicodedata.normalize("NFKC", str(cell)[:100]).lower().split())
    return text.replace("–", "-")


def match_date(text: str) -> tuple[str, dict[str, str]]:
    """Name the form of `text` and give its fields; the form is "" if it has none."""
    for form, pattern in _FORMS:
        if found := pattern.fullmatch(text):
            return form, {k: v for k, v in found.groupdict().items() if v is not None}
    return "", {}


def form_of(cell: Any) -> str:
    """Name the form of a cell, or give "" if it cannot be a date."""
    return match_date(date_text(cell))[0]


def is_year(cell: Any) -> bool:
    """Whether a cell is a bare year."""
    return bool(re.fullmatch(r"(1\d|2[0-2])\d\d([.,]0+)?", date_text(cell)))


def _strptime(text: str, date_format: str) -> datetime.datetime:
    """Parse `text`; a week with no weekday, which `strptime` ignores, is its first."""
    if "%V" in date_format:
        date_format = date_format.replace("%Y", "%G")
    if not re.search("%[UWV]", date_format) or re.search("%[aAuwdj]", date_format):
        return datetime.datetime.strptime(text, date_format)
    first = 7 if "%U" in date_format else 1
    date = datetime.datetime.strptime(f"{text} {first}", f"{date_format} %u")
    # A 53rd week that the year lacks would pass for one of the next year.
    if "%V" in date_format:
        overflows = str(date.isocalendar().year) not in text
    else:
        overflows = date.year > datetime.datetime.strptime(text, date_format).year
    if overflows:
        raise ValueError("The year has no such week.")
    return date


def match_format(text: str, date_format: str) -> dict[str, str] | None:
    """Give the fields of `text` under a `strptime` format, in which %q is a quarter."""
    try:
        date = _strptime(text, date_format.replace("%q", "%m"))
    except (ValueError, re.error):
        return None
    year = f"{date.year % 100:02}" if "%y" in date_format else f"{date.year:04}"
    period = "q" if "%q" in date_format else "m"
    numbers = (date.month, date.day, date.hour, date.minute, date.second)
    return {"y": year} | dict(zip(period + "dhns", map(str, numbers), strict=True))
