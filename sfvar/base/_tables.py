"""Summary tables in text, LaTeX, HTML and CSV, in which names stay text."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?|inf)")
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    **{char: f"${char}$" for char in "<>|"},
    # Bare, these would be read as options of the line break before them.
    **{char: "{" + char + "}" for char in "[]*"},
    "\n": " ",
    "²": "$^2$",
    "−": "$-$",
    "∞": r"$\infty$",
    "∪": r"$\cup$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    **{
        char: f"$\\{name}$"
        for char, name in zip(
            "αβγδεζηθκλμνξπρστφχψωΓΔΘΛΠΣΦΨΩ",
            (
                *("alpha", "beta", "gamma", "delta", "varepsilon", "zeta", "eta"),
                *("theta", "kappa", "lambda", "mu", "nu", "xi", "pi", "rho", "sigma"),
                *("tau", "phi", "chi", "psi", "omega", "Gamma", "Delta", "Theta"),
                *("Lambda", "Pi", "Sigma", "Phi", "Psi", "Omega"),
            ),
            strict=True,
        )
    },
}


def format_cell(value: Any) -> str:
    """Write a cell: four decimals, or an exponent if they would say too little."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "" if value is None else str(value)
    number = float(value)
    if np.isnan(number):
        return ""
    if number == 0 or 1e-3 <= abs(number) < 1e5:
        return f"{number + 0.0:.4f}"
    return f"{number:.2e}"


def fixed(value: float, decimals: int = 3) -> str:
    """Write a p-value, share or test statistic; NaN is left blank."""
    return "" if np.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}"


def _latex(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return re.sub("^-", "$-$", text).replace("inf", r"$\infty$")
    return "".join(_LATEX.get(char, char) for char in text)


def _csv(text: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
    return "'" + text if risky and not _NUMBER.fullmatch(text) else text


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
        Paragraphs for the foot.
    """

    title: str
    facts: list[tuple[str, Any]] = field(default_factory=list)
    tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fact_rows(self) -> list[list[str]]:
        """Fold the facts into rows of label, value, label, value."""
        cells = [[f"{label}:", format_cell(value)] for label, value in self.facts]
        half = (len(cells) + 1) // 2
        pairs = zip_longest(cells[:half], cells[half:], fillvalue=["", ""])
        return [left + right for left, right in pairs]

    def grids(self) -> list[tuple[str, list[list[str]]]]:
        """Give each table as its caption and rows of text, the header first."""
        out = []
        for caption, frame in self.tables:
            rows = [[str(frame.index.name or ""), *map(str, frame.columns)]]
            for label, *cells in frame.itertuples(name=None):
                rows.append([str(label), *map(format_cell, cells)])
            out.append((caption, rows))
        return out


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


class _Rendered:
    """The four output formats, shared by both styles of summary."""

    _report: Report

    def _notes(self) -> list[str]:
        raise NotImplementedError

    def _blocks(self) -> list[tuple[str, list[list[str]], str, bool]]:
        """List caption, rows, alignment and whether the first row is a header."""
        facts = self._report.fact_rows()
        blocks = [("", facts, "lrlr", False)] if facts else []
        return blocks + [
            (caption, rows, "l" + "r" * (len(rows[0]) - 1), True)
            for caption, rows in self._report.grids()
        ]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        blocks = self._blocks()
        needs = [sum(_widths(b[1])) + 2 * (len(b[2]) - 1) for b in blocks]
        width = max([WIDTH, *needs])
        lines = [self._report.title.center(width).rstrip(), "=" * width]
        for caption, rows, align, headed in blocks:
            body = _text_lines(rows, align, width)
            if headed:
                body.insert(1, "-" * width)
            lines += [*textwrap.wrap(caption, width), *body, "=" * width]
        for note in self._notes():
            lines += textwrap.wrap(note, width, subsequent_indent="  ")
        return "\n".join(lines)

    def as_latex(self, label: str = "") -> str:
        """Return the summary as LaTeX, which needs the ``booktabs`` package."""
        lines = [r"\begin{center}", rf"\textbf{{{_latex(self._report.title)}}}"]
        if label:
            lines.append(rf"\label{{{label}}}")
        for caption, rows, align, headed in self._blocks():
            body = [" & ".join(map(_latex, row)) + r" \\" for row in rows]
            if headed:
                body.insert(1, r"\midrule")
            # A table is about 75 characters wide at the body's size.
            need = sum(_widths(rows)) + 2 * len(align)
            size = r"\small" if need < 88 else r"\scriptsize"
            lines.append(rf"\par\medskip{{{size}")
            if caption:
                lines.append(_latex(caption) + r"\par\nopagebreak\smallskip")
            lines += [rf"\begin{{tabular}}{{{align}}}", r"\toprule", *body]
            lines += [r"\bottomrule", r"\end{tabular}\par}"]
        lines.append(r"\end{center}")
        lines += [rf"{{\footnotesize\noindent {_latex(n)}\par}}" for n in self._notes()]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the summary as HTML."""
        lines = [f"<p><strong>{html.escape(self._report.title)}</strong></p>"]
        for caption, rows, align, headed in self._blocks():
            lines.append('<table class="simpletable">')
            if caption:
                lines.append(f"<caption>{html.escape(caption)}</caption>")
            for i, row in enumerate(rows):
                tags = [
                    "th" if (headed and i == 0) or a == "l" else "td" for a in align
                ]
                cells = zip(tags, map(html.escape, row), strict=True)
                lines.append(
                    "<tr>" + "".join(f"<{t}>{c}</{t}>" for t, c in cells) + "</tr>"
                )
            lines.append("</table>")
        return "\n".join(lines + [f"<p>{html.escape(n)}</p>" for n in self._notes()])

    def as_csv(self) -> str:
        """Return the summary as CSV; text that starts a formula gets a ``'``."""
        rows = [[self._report.title]]
        for caption, body, _, _ in self._blocks():
            rows += [[caption] if caption else [], *body]
        rows += [[note] for note in self._notes()]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(_csv, row) for row in rows)
        return out.getvalue()

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class _Table(SimpleTable):
    """One table of a summary, escaped like the whole when printed alone."""

    def __init__(self, rows: list[list[str]], headed: bool) -> None:
        super().__init__(
            rows[headed:] or [[""] * len(rows[0])], rows[0] * headed or None
        )
        self._rows, self._headed = rows, headed

    def _escaped(self, escape: Any) -> SimpleTable:
        rows = [[escape(cell) for cell in row] for row in self._rows]
        return SimpleTable(rows[self._headed :], rows[0] * self._headed or None)

    def as_html(self, **fmt_dict: Any) -> str:
        return self._escaped(html.escape).as_html(**fmt_dict)

    def as_csv(self, **fmt_dict: Any) -> str:
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(_csv, r) for r in self._rows)
        return out.getvalue()

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        fmt_dict = {"replacements": {}, **fmt_dict}
        return self._escaped(_latex).as_latex_tabular(center, **fmt_dict)


class Summary(_Rendered, summary.Summary):
    """A statsmodels summary that escapes names for each output format."""

    def __init__(self, report: Report) -> None:
        summary.Summary.__init__(self)
        self._report = report
        self.tables = [_Table(rows, headed) for _, rows, _, headed in self._blocks()]
        self.extra_txt = "\n".join(report.notes) or None

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add paragraphs to the notes."""
        self.extra_txt = "\n".join([*self._notes(), *etext])

    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []


class Summary2(_Rendered, summary2.Summary):
    """The same summary, with `tables` as a list of DataFrames."""

    def __init__(self, report: Report) -> None:
        summary2.Summary.__init__(self)
        self._report = report
        self.add_title(report.title)
        if report.facts:
            self.add_df(pd.DataFrame(report.fact_rows()), index=False, header=False)
        for _, frame in report.tables:
            self.add_df(frame.apply(_numbers_if_possible))
        self.extra_txt = list(report.notes)

    def _notes(self) -> list[str]:
        return self.extra_txt


def _numbers_if_possible(column: pd.Series) -> pd.Series:
    try:
        return pd.to_numeric(column)
    except (TypeError, ValueError):
        return column


class Reportable:
    """Gives an object with a `_report` method its summary and its printed form."""

    def _report(self) -> Report:
        raise NotImplementedError

    def summary(self) -> Summary:
        """Tabulate, for printing or for ``as_latex``, ``as_html`` and ``as_csv``."""
        return Summary(self._report())

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def tabulate(
    frame: pd.DataFrame, title: str = "", notes: Sequence[str] = ()
) -> Summary:
    """
    Lay out any frame in the style of the package's summaries.

    Parameters
    ----------
    frame : DataFrame
        Its index becomes the first column.
    title : str
        The heading.
    notes : list of str
        Paragraphs for the foot.

    Returns
    -------
    Summary
        Print it, or call its ``as_latex``, ``as_html`` or ``as_csv``.
    """
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a DataFrame, not {type(frame).__name__}.")
    notes = [notes] if isinstance(notes, str) else list(notes)
    return Summary(Report(title, [], [("", frame)], notes))
