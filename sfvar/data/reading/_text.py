"""Delimited text: its encoding and its separator."""

from __future__ import annotations

import codecs
import contextlib
import csv
import re
from collections.abc import Iterator

from sfvar.data.reading._grid import Grid, check_table_size, make_grid, warn_of_file

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "euc_kr", "gb2312"]
# These accept most of each other's bytes, so they are only a last resort.
_WIDE_CODE_PAGES = ["gb18030", "cp949"]
# A comma comes last because it also stands inside numbers.
_SEPARATORS = ["\t", ";", "|", ","]
_SAMPLE_LINES = 30
_STRAY = re.compile(r"[\udc80-\udcff]")


def _decode(content: bytes, encoding: str | None) -> str:
    if encoding is None:
        encoding = next((e for m, e in _MARKS.items() if content.startswith(m)), None)
    if encoding is None:
        even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
        if max(even, odd) > min(len(content), 2000) / 3 > 10 * min(even, odd):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"encoding={encoding!r} is not a text encoding; 'utf-8' and 'cp1252' are."
        ) from None
    except UnicodeError as error:
        if encoding is None:
            return _decode_code_page(content)
        raise ValueError(
            f"The file is not valid {encoding} ({error}). Pass the right encoding=."
        ) from None


def _decode_code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    if re.search(rb"[\x01-\x08\x0e-\x19]", content[:10_000]):
        raise ValueError(
            "The file is not CSV, Excel, Stata or Parquet. Save it as one of these."
        )
    # A few stray bytes among many valid letters are damage to a UTF-8 file.
    text = content.decode(errors="surrogateescape")
    letters = re.sub(r"[\0-\x7f]+", "", text)
    if 5 * len(_STRAY.findall(letters)) <= len(letters):
        warn_of_file("The file is UTF-8, with stray bytes that were read as Latin-1.")
        return _STRAY.sub(lambda byte: chr(ord(byte[0]) - 0xDC00), text)
    # Digits say nothing of the code page, and would drown the few words that do.
    runs = re.findall(rb"[^\r\n\t,;]+", content[:1_000_000])
    words = b" ".join(run for run in runs if not run.isascii())[:10_000]
    guesses = [match.encoding for match in from_bytes(words, cp_isolation=_CODE_PAGES)]
    if not re.search(rb"[\x80-\xff]{3}", words):
        # Scattered accents are too few to rank, and are most often Western European.
        guesses.insert(0, "cp1252")
    for guess in [*guesses, *_WIDE_CODE_PAGES, *_CODE_PAGES]:
        with contextlib.suppress(UnicodeError):
            text = content.decode(guess)
            if word := re.search(r"\w{0,20}[^\x00-\x7f\xa0]\w{0,20}", text):
                warn_of_file(
                    f"The file is not UTF-8, and was read as {guess}. If "
                    f"{word[0]!r} is misspelt, pass the right encoding=."
                )
            return text
    raise ValueError("The file's encoding was not recognised. Pass encoding=.")


def _separator(text: str) -> str:
    """Detect the separator from the middle lines, away from titles and notes."""
    middle = len(text) // 2
    lines = text[max(middle - 2_000_000, 0) : middle + 2_000_000].split("\n")
    lines = [line for line in lines if re.search(r"\d", line)]
    dated = [line for line in lines if re.match(r'[\s"]*\d', line)]
    lines = dated if len(dated) > 1 else lines
    start = max(len(lines) - _SAMPLE_LINES, 0) // 2
    lines = [
        re.sub(r'"[^"]*"|["\']', "x", line.strip(" "))
        for line in lines[start : start + _SAMPLE_LINES]
    ]
    common = [s for s in _SEPARATORS if 2 * sum(s in x for x in lines) > len(lines)]
    if not common:
        spaced = 2 * sum(" " in line for line in lines) > len(lines)
        return " " if spaced else ","
    sniffer = csv.Sniffer()
    sniffer.preferred = _SEPARATORS
    try:
        return sniffer.sniff("\n".join(lines), "".join(common)).delimiter
    except csv.Error:  # rows of unequal length
        return common[0]


def _records(text: str, sep: str) -> Iterator[tuple[int, list[str]]]:
    # A StringIO would copy the text, at four bytes a character.
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # An open quote swallows the rows below it into a single cell.
            if reader.line_num > line and any(
                re.search(rf"\n[^\n]*\d{re.escape(sep)}-?[\d.]", cell) for cell in row
            ):
                raise csv.Error("it runs over several rows")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Row {line} cannot be split into fields ({error}). Look there for a "
            "quotation mark that is not closed, or pass sep=."
        ) from None


def read_text(content: bytes | str, sep: str | None, encoding: str | None) -> Grid:
    """Split delimited text into cells."""
    if sep is not None and (
        not isinstance(sep, str) or len(sep) != 1 or sep in '\r\n"'
    ):
        raise ValueError(f"sep must be one character, such as ';', not {sep!r}.")
    text = content if isinstance(content, str) else _decode(content, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise ValueError(
            "The file is a web page or XML, not a table: a download may have failed. "
            "Download it again, or save it as CSV."
        )
    if hint := re.match(r'"?sep=([^\n"])"?\n', text, re.IGNORECASE):
        sep, text = sep or hint[1], text[hint.end() - 1 :]
    sep = sep or _separator(text)
    if sep == " ":
        text = re.sub(r"[ \t]+", " ", text)
    check_table_size(text.count(sep) + text.count("\n"))
    return make_grid(_records(text, sep), sep)
