"""Put one fault into a copy of the tree, and run tests there."""

import multiprocessing
import os
import shutil
import sys
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest

HERE = Path(__file__).parent
BREAKS = {
    f"{group}/{name}": tuple(snippets)
    for group, table in tomllib.loads((HERE / "breaks.toml").read_text("utf-8")).items()
    for name, snippets in table.items()
}
# Frozen numbers notice any change, right or wrong, so they do not count.
NOT_COUNTED = ("tests/released", "tests/strength")
# Imported once, and not for each trial.
LIBRARIES = ["pytest", "hypothesis", "matplotlib.figure", "statsmodels.api"]
SECONDS = 3600


def copy_tree(source, target):
    skip = shutil.ignore_patterns("__pycache__", "_build")
    for name in ("sfvar", "tests", "docs"):
        shutil.copytree(source / name, target / name, ignore=skip)
    for name in ("README.md", "LICENSE", "pyproject.toml", "setup.cfg"):
        shutil.copy(source / name, target)


def locate(tree, snippets):
    """The file, and the last (old, new) pair whose old snippet occurs exactly once."""
    texts = {file: file.read_text("utf-8") for file in (tree / "sfvar").rglob("*.py")}
    for old, new in reversed(list(zip(snippets[::2], snippets[1::2], strict=True))):
        found = [file for file, text in texts.items() for _ in range(text.count(old))]
        if len(found) == 1:
            return found[0], old, new
    raise LookupError("no snippet of it occurs exactly once")


def _rewrite(file, text):
    file.write_text(text, "utf-8")
    # Python would trust bytecode for a source of the same size and second.
    for stale in file.parent.glob(f"__pycache__/{file.stem}.*"):
        stale.unlink()


@contextmanager
def broken(tree, snippets):
    file, old, new = locate(tree, snippets)
    text = file.read_text("utf-8")
    changed = text.replace(old, new)
    compile(changed, file, "exec")
    _rewrite(file, changed)
    try:
        yield
    finally:
        _rewrite(file, text)


class _Plugin:
    """Run the wanted tests in their order, and note those that fail."""

    def __init__(self, wanted):
        self.wanted, self.failed = wanted, []

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        items[:] = {
            item: None
            for want in self.wanted
            for item in items
            if item.nodeid == want
            or item.nodeid.startswith((f"{want}/", f"{want}::", f"{want}["))
        }

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed.append(report.nodeid)

    pytest_collectreport = pytest_runtest_logreport


def _child(tree, wanted, options, pipe):
    os.chdir(tree)
    os.environ["PYTHONPATH"] = str(tree)  # for the processes that tests start
    sys.path.insert(0, str(tree))
    for name in [m for m in sys.modules if m.split(".")[0] in ("sfvar", "tests")]:
        del sys.modules[name]
    with open(os.devnull, "w") as quiet:
        os.dup2(quiet.fileno(), 1)
        os.dup2(quiet.fileno(), 2)
    plugin = _Plugin(wanted)
    paths = sorted({want.split("::")[0] for want in wanted})
    paths = ["tests"] if "tests" in paths else paths
    ignored = [f"--ignore={folder}" for folder in NOT_COUNTED]
    status = pytest.main([*paths, *ignored, "--tb=no", *options], [plugin])
    pipe.send((int(status), plugin.failed))


def failures(tree, wanted, options=("-x",)):
    """Run folders, files or single tests in a process of their own; list the failed."""
    method = "spawn" if sys.platform == "win32" else "forkserver"
    context = multiprocessing.get_context(method)
    context.set_forkserver_preload(LIBRARIES)
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(tree, wanted, options, theirs))
    process.start()
    theirs.close()
    try:
        if not ours.poll(SECONDS):
            raise TimeoutError(f"the tests ran for more than {SECONDS} seconds")
        status, failed = ours.recv()
        process.join(30)  # time to stop the workers that tests started
    finally:
        process.kill()
        process.join()
    if not failed and status not in (0, pytest.ExitCode.NO_TESTS_COLLECTED):
        raise RuntimeError(f"pytest could not run {wanted[:3]}: exit status {status}")
    return failed
