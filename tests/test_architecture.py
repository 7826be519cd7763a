"""The rules of docs/architecture.md that import-linter's contracts do not cover."""

import ast
import graphlib
from collections import Counter, defaultdict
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


def imports():
    """The importing module, the module of sfvar that it reads, and the dotted name."""
    for module, node in nodes(ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), f"{module} has a relative import"
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        for name in (prefix + alias.name for alias in node.names):
            homes = [name, name.rpartition(".")[0]]
            found = [m for h in homes for m in (h, f"{h}.__init__") if m in FILES]
            if found:
                yield module, found[0], name


def test_no_import_cycle():
    graph = defaultdict(set)
    for module, source, _ in imports():
        graph[module].add(source)
    assert graph
    graphlib.TopologicalSorter(graph).prepare()  # raises, and names the cycle


def test_private_names_stay_in_their_folder_and_those_below():
    faults = []
    for module, source, name in imports():
        parts = name.split(".")
        private = [i for i, part in enumerate(parts) if part.startswith("_")]
        if private:
            folder = parts[: min(private[-1], source.count("."))]
            if module.split(".")[: len(folder)] != folder:
                faults.append(f"{module} imports {name}")
    assert not faults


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


def test_no_class_spans_more_than_five_files_with_its_bases():
    # Read from the source, since public classes give the package as their __module__.
    classes = {node.name: (module, node) for module, node in nodes(ast.ClassDef)}

    def files(name):
        module, node = classes[name]
        bases = mentioned(*node.bases) - {name}  # a foreign base may have its name
        return {module}.union(*map(files, bases & classes.keys()))

    assert "sfvar.base.results" in files("ProxyResults")
    assert not {name: files(name) for name in classes if len(files(name)) > 5}
