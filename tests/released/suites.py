"""
Run the earlier releases' own tests and manual examples against today's package.

    python -m tests.released.suites 0.1 [pytest's arguments, such as tests/iv -k sets]

They come from git history. A test is not public if it reaches a private name, and is
skipped at that point. A name is private if it is imported from sfvar and is not in the
``__all__`` of the package that it is imported from, or if it is an attribute or a
dotted path with one leading underscore. Slow tests are left out, and so are thorough
ones, except the manual's examples. The only tests that may fail are those in
exceptions.toml. A later release may warn where an earlier one did not, so the rule that
turns every warning into an error is lifted; today's own tests keep it.

This file is also the pytest plugin of that run.
"""

import ast
import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
COMMITS = {"0.1": "c87cd75", "0.2": "0ad82d8"}
# These test a release's source files and scripts, and not what its package does.
OF_THE_SOURCE = ["test_architecture.py", "test_docstrings.py", "test_replication.py"]
NAMED_TUPLES = {"_asdict", "_fields", "_replace"}


def public_names(folder):
    """List the dotted names that a release's packages export."""
    names = {"sfvar"}
    for path in folder.glob("sfvar/**/__init__.py"):
        package = ".".join(path.parent.relative_to(folder).parts)
        if listed := re.search(r"__all__ = (\[.*?\])", path.read_text("utf-8"), re.S):
            exported = ast.literal_eval(listed[1])
            names |= {package, *(f"{package}.{name}" for name in exported)}
    return names


class SkipPrivate(ast.NodeTransformer):
    """Remove private imports, and turn each use of a private name into a skip."""

    def __init__(self, public):
        self.public, self.private = public, set()

    def skip(self, node):
        call = "__import__('pytest').skip('private', allow_module_level=True)"
        return ast.copy_location(ast.parse(call, mode="eval").body, node)

    def visit_Import(self, node):
        prefix, kept = f"{node.module}." if hasattr(node, "module") else "", []
        for alias in node.names:
            name = prefix + alias.name
            if name.split(".")[0] != "sfvar" or name in self.public:
                kept.append(alias)
            else:
                self.private.add(alias.asname or alias.name)
        node.names = kept
        return node if kept else ast.Pass()

    visit_ImportFrom = visit_Import

    def visit_Name(self, node):
        used = node.id in self.private and isinstance(node.ctx, ast.Load)
        return self.skip(node) if used else node

    def visit_Attribute(self, node):
        own = getattr(node.value, "id", "") == "self" or node.attr in NAMED_TUPLES
        if own or node.attr.endswith("_") or not node.attr.startswith("_"):
            return self.generic_visit(node)
        node.value = self.skip(node)
        return node

    def visit_Constant(self, node):
        if node.value == "error::UserWarning":
            return ast.Constant("default::UserWarning")
        path = re.fullmatch(r"sfvar[\w.]*\._[a-z][\w.]*", str(node.value), re.I)
        return self.skip(node) if path else node


def unpack(release, folder):
    """Write a release's public tests and manual to `folder`, without its package."""
    archive = subprocess.run(
        ["git", "archive", COMMITS[release]], cwd=ROOT, stdout=subprocess.PIPE
    )
    if archive.returncode:
        sys.exit("The releases come from git history: run git fetch --unshallow.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    public = public_names(folder)
    (folder / "sfvar").rename(folder / "released-source")
    for name in OF_THE_SOURCE:
        (folder / "tests" / name).unlink(missing_ok=True)
    for path in folder.glob("tests/**/*.py"):
        tree = SkipPrivate(public).visit(ast.parse(path.read_text("utf-8")))
        path.write_text(ast.unparse(tree), "utf-8")


def exceptions(release):
    """Map each pattern of tests that may fail to its reason."""
    listed = tomllib.loads((HERE / "exceptions.toml").read_text("utf-8"))
    return {
        pattern: entry["reason"]
        for entry in listed["exception"]
        if release in entry["releases"]
        for pattern in entry["tests"]
    }


def pytest_collection_modifyitems(items):
    allowed = exceptions(os.environ["SFVAR_RELEASE"])
    items[:] = [
        item
        for item in items
        if not item.get_closest_marker("thorough") or item.path.name == "test_docs.py"
    ]
    for item in items:
        for pattern, reason in allowed.items():
            if fnmatchcase(item.nodeid, pattern.replace("[", "[[]")):
                item.add_marker(pytest.mark.xfail(reason=reason))


def main(release, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        unpack(release, Path(folder))
        # The release's tests have taken the name of today's.
        for name in ("suites.py", "exceptions.toml"):
            Path(folder, name).write_bytes((HERE / name).read_bytes())
        path = os.pathsep.join([folder, str(ROOT)])
        settings = {"SFVAR_RELEASE": release, "PYTHONPATH": path, "COLUMNS": "240"}
        options = ["-p", "suites", "-m", "not slow", "-q", "-rfEX", "--tb=no"]
        command = [sys.executable, "-m", "pytest", *options, "--disable-warnings"]
        return subprocess.call(
            [*command, *arguments], cwd=folder, env=os.environ | settings
        )


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in COMMITS:
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
