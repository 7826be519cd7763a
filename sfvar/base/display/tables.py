"""Summary tables in text, LaTeX, HTML and CSV, in which names stay text."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from sfvar._typing import Array
from sfvar.base.display import latex
from sfvar.data.dates import format_date

WIDTH = 78


def format_cell(value: object) -> str:
    """Write a cell: four decimals, or an exponent if they would say too little."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, pd.Timestamp):
        return format_date(value)
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if np.isnan(number):
        return ""
    if number == 0 or 1e-3 <= abs(number) < 1e5:
        return f"{number + 0.0:.4f}"
    return f"{number:.2e}"


def fixed(value: float, decimals: int = 3) -> str:
    """Write a p-value, share or test statistic; NaN is left blank."""
    return "" if np.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}"


def _csv(text: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
    return "'" + text if risky and not latex.NUMBER.fullmatch(text) else text


def _csv_text(rows: list[list[str]]) -> str:
    # A bare carriage return would end the row, and the writer does not quote it.
    cells = ([_csv(cell).replace("\r", " ") for cell in row] for row in rows)
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(cells)
    return out.getvalue()


@dataclass
class Report:
    """
    What a summary says, before it is laid out.

    Attributes
    ----------
    title : str
        The heading.
    facts : list of (str, object)
        Labels and values, shown in two columns.
    tables : list of (str, DataFrame)
        Captions, which may be empty, and tables. The index is the first column;
        cells that are not yet text go through `format_cell`.
    notes : list of str
        Paragraphs for the foot. Empty ones are left out.
    indexed : list of (str, DataFrame)
        The tables that programs find in ``summary2().tables``, if not `tables`.
    """

    title: str
    facts: list[tuple[str, Any]] = field(default_factory=list)
    tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    indexed: list[tuple[str, pd.DataFrame]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.notes = [note for note in self.notes if note]

    def fact_rows(self) -> list[list[str]]:
        """Fold the facts into rows of label, value, label, value."""
        cells = [[f"{label}:", format_cell(value)] for label, value in self.facts]
        half = (len(cells) + 1) // 2
        pairs = zip_longest(cells[:half], cells[half:], fillvalue=["", ""])
        return [left + right for left, right in pairs]

    def blocks(self) -> list[TextTable]:
        """Turn the facts and then each table into rows of text."""
        facts = [TextTable("", self.fact_rows(), "lrlr", False)] if self.facts else []
        return facts + [_block(frame, caption) for caption, frame in self.tables]


class TextTable(NamedTuple):
    """A table as text; `align` has a letter per column, and `headed` a first row."""

    caption: str
    rows: list[list[str]]
    align: str
    headed: bool

    @property
    def starred(self) -> bool:
        """Whether it has estimates with stars, or standard errors in parentheses."""
        cells = (cell for row in self.rows[self.headed :] for cell in row[1:])
        marked = [c for c in cells if c.endswith(("*", ")"))]
        return any(map(latex.MARKED.fullmatch, marked))


def _label(label: object) -> str:
    if isinstance(label, tuple):
        return ", ".join(map(_label, label))
    return format_date(label) if isinstance(label, pd.Timestamp) else str(label)


def _block(frame: pd.DataFrame, caption: str = "") -> TextTable:
    corner = _label(tuple(name for name in frame.index.names if name is not None))
    rows = [[corner, *map(_label, frame.columns)]]
    for label, *cells in frame.itertuples(name=None):
        rows.append([_label(label), *map(format_cell, cells)])
    return TextTable(caption, rows, "l" + "r" * frame.shape[1], True)


def _text_rows(block: TextTable) -> list[list[str]]:
    """Put each cell on one line, and leave room for stars so that digits line up."""

    def hanging(cell: str) -> str:
        match = latex.MARKED.fullmatch(cell)
        return cell + " " * (3 - len(match[3]) if match else 3)

    rows = [[" ".join(cell.splitlines()) for cell in row] for row in block.rows]
    return [[r[0], *map(hanging, r[1:])] for r in rows] if block.starred else rows


def _widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def _text_lines(rows: list[list[str]], align: str, width: int) -> list[str]:
    sizes = _widths(rows)
    gaps = max(len(sizes) - 1, 1)
    gap, extra = divmod(width - sum(sizes), gaps)
    lines = []
    for row in rows:
        cells = [
            cell.ljust(size) if side == "l" else cell.rjust(size)
            for cell, size, side in zip(row, sizes, align, strict=True)
        ]
        cells[0] += " " * extra
        lines.append((" " * gap).join(cells).rstrip())
    return lines


def _html_cell(text: str, side: str, heading: bool) -> str:
    tag = "th" if heading or side == "l" else "td"
    look = f"text-align:{'left' if side == 'l' else 'right'};padding:2px 8px"
    if latex.NUMBER.fullmatch(text):  # a browser would break it at an exponent's sign
        look += ";white-space:nowrap"
    return f'<{tag} style="{look}">{html.escape(text)}</{tag}>'


class _Rendered:
    """The four output formats, shared by both styles of summary."""

    title: str | None

    def _notes(self) -> list[str]:
        raise NotImplementedError

    def _blocks(self) -> list[TextTable]:
        raise NotImplementedError

    def as_text(self) -> str:
        """Return the summary as plain text."""
        blocks = [b._replace(rows=_text_rows(b)) for b in self._blocks()]
        needs = [sum(_widths(b.rows)) + 2 * (len(b.align) - 1) for b in blocks]
        width = max([WIDTH, *needs])
        lines = [self.title.center(width).rstrip()] if self.title else []
        lines.append("=" * width)
        for caption, rows, align, headed in blocks:
            body = _text_lines(rows, align, width)
            if headed:
                body.insert(1, "-" * width)
            lines += [*textwrap.wrap(caption, width), *body, "=" * width]
        for note in self._notes():
            lines += textwrap.wrap(note, width, subsequent_indent="  ")
        return "\n".join(lines)

    def as_latex(self, label: str = "") -> str:
        """
        Return the summary as LaTeX, which needs the ``booktabs`` package.

        With a `label` it is a floating table, whose caption is the title.
        """
        title = latex.escape(self.title or "")
        lines = [r"\begin{center}"]
        if label:
            caption = rf"\caption{{{title}}}\label{{{label}}}"
            lines = [r"\begin{table}", caption, r"{\centering"]
        elif title:
            lines.append(rf"\textbf{{{title}}}\nopagebreak")
        blocks = self._blocks()
        # The tables under a heading of facts are one display, and share its width.
        fill = len(blocks) > 1 and not blocks[0].headed
        for block in blocks:
            lines += latex.tabulars(*block, block.starred, fill)
        lines.append(r"\par}\medskip" if label else r"\end{center}")
        for note in map(latex.escape, self._notes()):
            lines.append(rf"{{\footnotesize\raggedright\noindent {note}\par}}")
        return "\n".join([*lines, r"\end{table}"] if label else lines)

    def as_html(self) -> str:
        """Return the summary as HTML."""
        # The classes keep a notebook from reading "US$ and CA$" as mathematics.
        lines = ['<div class="tex2jax_ignore mathjax_ignore">']
        if self.title:
            lines.append(f"<p><strong>{html.escape(self.title)}</strong></p>")
        for caption, rows, align, headed in self._blocks():
            lines.append('<table class="simpletable" style="margin:0 0 1em">')
            if caption:
                look = 'style="caption-side:top;text-align:left;font-style:italic"'
                lines.append(f"<caption {look}>{html.escape(caption)}</caption>")
            for i, row in enumerate(rows):
                cells = zip(row, align, strict=True)
                text = "".join(_html_cell(*cell, headed and i == 0) for cell in cells)
                lines.append(f"<tr>{text}</tr>")
            lines.append("</table>")
        for note in map(html.escape, self._notes()):
            lines.append(f'<p style="margin:3px 0;font-size:90%">{note}</p>')
        return "\n".join([*lines, "</div>"])

    def as_csv(self) -> str:
        """Return the summary as CSV; text that starts a formula gets a ``'``."""
        rows = [[self.title]] if self.title else []
        for caption, body, _, _ in self._blocks():
            if caption or rows:
                rows.append([caption] if caption else [])
            rows += body
        return _csv_text(rows + [[note] for note in self._notes()])

    def __repr__(self) -> str:
        return self.as_text()


class _Table(SimpleTable):
    """One table of a summary, escaped like the whole when printed alone."""

    def __init__(self, block: TextTable) -> None:
        super().__init__(*self._parts(block, str))
        self._block = block

    @staticmethod
    def _parts(block: TextTable, escape: Callable[[str], str]) -> tuple[Any, Any]:
        rows = [[escape(cell) for cell in row] for row in block.rows]
        body = rows[block.headed :] or [[""] * len(block.align)]
        return body, rows[0] if block.headed else None

    def as_html(self, **fmt_dict: Any) -> str:
        return SimpleTable(*self._parts(self._block, html.escape)).as_html(**fmt_dict)

    def as_csv(self, **fmt_dict: Any) -> str:
        return _csv_text(self._block.rows)

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        table = SimpleTable(*self._parts(self._block, latex.escape))
        fmt_dict = {"replacements": {}, "data_aligns": self._block.align, **fmt_dict}
        return table.as_latex_tabular(center, **fmt_dict)


class Summary(_Rendered, summary.Summary):
    """
    A statsmodels summary that escapes names for each output format.

    Tables may be removed from `tables`, or added to it.
    """

    def __init__(self, report: Report) -> None:
        summary.Summary.__init__(self)
        self.title = report.title
        self.tables = [_Table(block) for block in report.blocks()]
        self.extra_txt = "\n".join(report.notes) or None

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add paragraphs to the notes."""
        added = [etext] if isinstance(etext, str) else etext
        self.extra_txt = "\n".join([*self._notes(), *added])

    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def _blocks(self) -> list[TextTable]:
        return [t._block if isinstance(t, _Table) else _adopt(t) for t in self.tables]


def _adopt(table: SimpleTable) -> TextTable:
    rows = [[format_cell(cell.data).strip() for cell in row] for row in table]
    headed = table[0].datatype == "header"
    return TextTable(table.title or "", rows, "l" + "r" * (len(rows[0]) - 1), headed)


class Summary2(_Rendered, summary2.Summary):
    """The same summary, with `tables` as a list of DataFrames that may be edited."""

    # What is printed while `tables` are as they were given.
    _printed: list[TextTable] | None = None

    def __init__(self, report: Report) -> None:
        summary2.Summary.__init__(self)
        if report.indexed:
            self._printed = report.blocks()
            report = replace(report, tables=report.indexed)
        self.add_title(report.title)
        if report.facts:
            self.add_df(pd.DataFrame(report.fact_rows()), index=False, header=False)
        for _, frame in report.tables:
            self.add_df(frame.apply(_numbers_if_possible))
        self.extra_txt = list(report.notes)
        copies = [table.copy() for table in self.tables]
        self._given = list(zip(copies, report.blocks(), strict=True))

    def _notes(self) -> list[str]:
        return self.extra_txt

    def _blocks(self) -> list[TextTable]:
        # A table that is as it was keeps its caption and its numbers' formats.
        unused, blocks = list(self._given), []
        for table in self.tables:
            same = [i for i, (frame, _) in enumerate(unused) if frame.equals(table)]
            blocks.append(unused.pop(same[0])[1] if same else _block(table))
        unedited = blocks == [block for _, block in self._given]
        return self._printed if self._printed and unedited else blocks


def _numbers_if_possible(column: pd.Series) -> pd.Series:
    try:
        return pd.to_numeric(column)
    except (TypeError, ValueError):
        return column


class Displayed:
    """Prints, and shows in a notebook, as its default `summary`."""

    summary: Callable[..., Summary]

    def _displayed(self) -> Summary:
        """Give what is shown, which must start no bootstrap."""
        return self.summary()

    def __repr__(self) -> str:
        return self._displayed().as_text()

    def _repr_html_(self) -> str:
        return self._displayed().as_html()


class Reportable(Displayed):
    """Gives an object with a `_report` method its summary and its printed form."""

    def _report(self) -> Report:
        raise NotImplementedError

    def summary(self) -> Summary:
        """
        Tabulate the result.

        Returns
        -------
        Summary
            Print it, or call its ``as_latex``, ``as_html`` or ``as_csv``.
        """
        return Summary(self._report())


def one_line(name: str, facts: Iterable[tuple[str, Any]]) -> str:
    """Write an object's facts as a repr."""
    parts = (f"{label.lower()} {format_cell(value)}" for label, value in facts)
    return f"<{name}: {'; '.join(parts)}>"


def long_frame(columns: dict[str, Array], **axes: Iterable[object]) -> pd.DataFrame:
    """Lay out arrays of one shape, a row per cell; `axes` labels the last one first."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    flat = {name: values.T.flatten() for name, values in columns.items()}
    return pd.DataFrame(flat, index=index).reset_index()


def tabulate(
    frame: pd.DataFrame | summary2.Summary, title: str = "", notes: Sequence[str] = ()
) -> Summary:
    """
    Lay out any frame in the style of the package's summaries.

    Parameters
    ----------
    frame : DataFrame, or what statsmodels' ``summary_col`` returns
        Its index becomes the first column. Names stay text in every format, which
        ``summary_col`` by itself does not ensure.
    title : str
        The heading.
    notes : list of str
        Paragraphs for the foot.

    Returns
    -------
    Summary
        Print it, or call its ``as_latex``, ``as_html`` or ``as_csv``.
    """
    notes = [notes] if isinstance(notes, str) else list(notes)
    if isinstance(frame, summary2.Summary) and len(frame.tables) == 1:
        title, notes = title or frame.title or "", [*frame.extra_txt, *notes]
        frame = frame.tables[0]
        # summary_col prints a row that a model lacks as text.
        frame = frame.mask(frame == "nan", "")
        empty = (frame == "").all(axis=1) & frame.index.isin(["R-squared Adj."])
        frame = frame[~empty]
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            "frame must be a DataFrame or the result of summary_col, not "
            f"{type(frame).__name__}."
        )
    return Summary(Report(title, [], [("", frame)], notes))
