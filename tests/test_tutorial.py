"""The tutorial is short, says what its code gives, and ends in one printed page."""

import ast
import re
import shutil
import subprocess

import pytest

from tests.test_docs import BLOCK, ROOT, text

PAGE = text(ROOT / "docs" / "tutorial.md")
CODE = "".join(BLOCK.findall(PAGE))


def test_it_takes_under_30_lines_and_no_glue():
    assert len([line for line in CODE.splitlines() if line]) < 30
    glue = ast.For | ast.While | ast.comprehension | ast.FunctionDef | ast.Lambda
    assert not [node for node in ast.walk(ast.parse(CODE)) if isinstance(node, glue)]


@pytest.mark.usefixtures("cached_instruments")
@pytest.mark.thorough
def test_it_runs_and_fills_one_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns() as caught:
        exec(CODE, names := {})
    ours = [w.category.__name__ for w in caught if "sfvar" in w.category.__module__]
    assert ours == ["DataWarning", "WeakInstrumentWarning"]
    assert (tmp_path / "tutorial.png").exists()
    assert len(names["res"].model.dropped) == 1
    frame = names["checks"].to_frame().set_index(["response", "horizon", "fit"])
    responses = frame["irf"].sort_index()
    assert len(responses["CPIAUCSL", 0]) == 6 and (responses["CPIAUCSL", 0] > 0).all()
    output = responses["INDPRO", 24]
    assert (output < 0).all()
    assert set(output.nlargest(2).index) == {"3 lags", "1984-01 to 2007-12"}

    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed: the code ran, but no page was set")
    (source,) = re.findall(r"^```latex\n(.*?)^```", PAGE, re.M | re.S)
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    log = subprocess.run(
        command, capture_output=True, text=True, errors="replace"
    ).stdout
    assert "Output written on paper.pdf (1 page," in log, log
    assert "oil.pdf" in log and "oil.tex" in log
    assert not re.search("Overfull|too large|Missing character", log), log
