"""The rules of docs/architecture.md that import-linter's contracts do not cover."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in sorted((ROOT / "sfvar").rglob("*.py"))
}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in FILES.items()}


def nodes(kind):
    """Each node of a kind with its module, those in functions and ``if`` included."""
    for module, tree in TREES.items():
        yield from ((module, n) for n in ast.walk(tree) if isinstance(n, kind))


def test_no_class_name_is_defined_twice():
    counts = Counter(node.name for _, node in nodes(ast.ClassDef))
    assert not [name for name, count in counts.items() if count > 1]


def test_no_folder_has_more_than_18_modules():
    counts = Counter(path.parent for path in FILES.values())
    assert not [folder for folder, count in counts.items() if count > 18]


def mentioned(*trees):
    return {
        getattr(node, "id", None) or getattr(node, "attr", None)
        for tree in trees
        for node in ast.walk(tree)
    }


def test_only_identification_tests_the_class_of_a_scheme():
    classes = [node for _, node in nodes(ast.ClassDef)]
    schemes = {"Scheme"}
    while more := {c.name for c in classes if mentioned(*c.bases) & schemes} - schemes:
        schemes |= more
    assert {"LongRun", "ExternalInstruments"} <= schemes
    faults = [
        f"{module}, line {node.lineno}"
        for module, node in nodes(ast.Call | ast.Compare | ast.MatchClass)
        if not module.startswith("sfvar.identification.")
        if not isinstance(node, ast.Call)
        or mentioned(node.func) & {"isinstance", "issubclass", "cast"}
        if mentioned(node) & schemes
    ]
    assert not faults
