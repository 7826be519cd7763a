"""The examples in the README and the manual run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

import sfvar

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.M | re.S)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(text(p))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(text(page)):
        exec(compile(block, str(page), "exec"), namespace)
    for picture in re.findall(r"\]\(figures/(.+?)\)", text(page)):
        assert (tmp_path / picture).exists(), f"no example draws {picture}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([\w./-]+\.\w+)[#)]", text(page))
    assert [t for t in targets if not (page.parent / t).exists()] == []


def test_the_api_page_lists_exactly_the_public_names():
    public = set(sfvar.__all__)
    for name in ("datasets", "identification", "simulate"):
        public ^= {name, *(f"{name}.{each}" for each in getattr(sfvar, name).__all__)}
    assert set(re.findall(r":: sfvar\.(\S+)", text(ROOT / "docs" / "api.md"))) == public
