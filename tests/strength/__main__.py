"""
Count how many deliberate faults the default tests catch: ``python -m tests.strength``.

Each fault of breaks.toml goes into a temporary copy of the tree. The test that
caught.json names for it is tried first, which takes seconds. If that passes, the whole
default suite runs until a test fails, which takes minutes. A failure counts only if the
same test passes without the fault. The exit status is 1 unless every fault is caught.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from tests.strength.trial import (
    BREAKS,
    HERE,
    NOT_COUNTED,
    broken,
    copy_tree,
    failures,
    locate,
)

CAUGHT = HERE / "caught.json"


def wherever_it_is(tree, test):
    """The recorded test as a list of ids, even if its function has changed files."""
    file, _, case = test.partition("::")
    heading = f"def {case.split('[')[0]}("
    files = [
        path.relative_to(tree).as_posix()
        for path in sorted((tree / "tests").rglob("test_*.py"))
        if heading in path.read_text("utf-8")
    ]
    files = [file] if file in files else files
    return [f"{f}::{case}" for f in files if not f.startswith(NOT_COUNTED)]


def search(tree, snippets, first, unsound):
    """The first test of the suite that only the fault makes fail, or None."""
    while True:
        options = ["-x", *(f"--deselect={test}" for test in unsound)]
        with broken(tree, snippets):
            failed = failures(tree, [*first, "tests"], options)
        if not failed or not failures(tree, failed[:1]):
            return failed[0] if failed else None
        if failed[0] in unsound:
            raise RuntimeError(f"{failed[0]} cannot be collected; mend it first.")
        unsound.append(failed[0])


def main():
    parser = argparse.ArgumentParser("python -m tests.strength", description=__doc__)
    add = parser.add_argument
    add("words", nargs="*", help="only the faults whose names contain one of these")
    add("--tree", type=Path, default=HERE.parents[1], help="another checkout to try")
    add("--quick", action="store_true", help="try the recorded tests alone")
    add("--check", action="store_true", help="only list the snippets that are lost")
    add("--record", action="store_true", help="write the catching tests to caught.json")
    args = parser.parse_args()
    names = [n for n in BREAKS if any(word in n for word in args.words or [""])]
    recorded, lost = json.loads(CAUGHT.read_text()), []
    for name in names:
        try:
            locate(args.tree, BREAKS[name])
        except LookupError as error:
            print(f"LOST      {name}: {error}; add a pair to breaks.toml")
            lost.append(name)
    if args.check:
        return bool(lost)

    caught = {}
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder).resolve()
        copy_tree(args.tree, tree)
        likely = {
            name: wherever_it_is(tree, recorded[name]) if name in recorded else []
            for name in names
            if name not in lost
        }
        every = [test for tests in likely.values() for test in tests]
        unsound = failures(tree, every, ()) if every else []
        if any("::" not in test for test in unsound):
            raise RuntimeError(f"{unsound} cannot be collected; mend that first.")
        for name, tests in likely.items():
            found = None
            if sound := [test for test in tests if test not in unsound]:
                with broken(tree, BREAKS[name]):
                    failed = failures(tree, sound)
                found = next((test for test in failed if test not in unsound), None)
            if found is None and not args.quick:
                near = [test.rsplit("::")[0].rsplit("/", 1)[0] for test in tests]
                found = search(tree, BREAKS[name], near, unsound)
            if found:
                caught[name] = found
            verdict = "caught" if found else "missed" if args.quick else "SURVIVED"
            print(f"{verdict:9} {name}  {found or ''}", flush=True)
    for test in unsound:
        print(f"Not counted, as it fails without a fault: {test}")
    print(f"Caught {len(caught)} of {len(names)}; {len(lost)} could not be placed.")
    if args.record:
        CAUGHT.write_text(json.dumps(recorded | caught, indent=0) + "\n")
    return len(caught) < len(names)


if __name__ == "__main__":
    sys.exit(main())
