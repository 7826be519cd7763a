"""Reading tables and figures back, as a browser, spreadsheet or printer would."""

import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from matplotlib.text import Text

needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")),
    reason="pdflatex or pdftotext is not installed",
)


def html_cells(summary):
    """List the texts of a summary's HTML, which must hold no markup but its own."""
    nodes = list(ElementTree.fromstring(summary.as_html()).iter())
    own = {"div", "p", "strong", "table", "caption", "tr", "th", "td"}
    assert {node.tag for node in nodes} <= own
    return [node.text for node in nodes if node.text and node.text.strip()]


def csv_cells(summary):
    """List the cells of a summary's CSV, of which none may run as a formula."""
    cells = [c for row in csv.reader(io.StringIO(summary.as_csv())) for c in row if c]
    for cell in cells:
        if cell.lstrip().startswith(("=", "+", "-", "@")):
            float(cell.replace(",", ""))
    return [cell.removeprefix("'") for cell in cells]


def drawn_texts(figure):
    """List a figure's texts, laying each out; none may be read as mathematics."""
    renderer, texts = figure.canvas.get_renderer(), []
    for artist in figure.findobj(Text):
        if "$" in (text := artist.get_text()):
            assert not (artist.get_parse_math() and "$" in text.replace(r"\$", "")), (
                text
            )
            artist.get_window_extent(renderer)
        texts.append(" ".join(text.replace(r"\$", "$").split()))
    return texts


def typeset(bodies, folder):
    """Compile tables in a plain article; give the printed text if all fit the page."""
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    source = "\n".join([head, "\n\\clearpage\n".join(bodies), r"\end{document}"])
    (folder / "tables.tex").write_text(source, encoding="utf-8")
    flags = ["-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape"]
    run = subprocess.run(
        ["pdflatex", *flags, "tables"], cwd=folder, capture_output=True
    )
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0, log[-1500:]
    assert not [
        line for line in log.splitlines() if "Overfull" in line or "too large" in line
    ]
    command = ["pdftotext", "-layout", "tables.pdf", "-"]
    return subprocess.run(command, cwd=folder, capture_output=True).stdout.decode()
