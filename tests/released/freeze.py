"""
Record what a release offers and computes. The records are never written again.

With the release, and not this tree, as the installed ``sfvar``::

    python tests/released/freeze.py path/to/the/release/docs/api.md
"""

import inspect
import json
import re
import sys
import warnings
from functools import reduce
from pathlib import Path

import numpy as np

import sfvar

HERE = Path(__file__).parent
KEPT = 24  # cells of a large array; its mean and mean square stand for the rest


def find(name):
    return reduce(getattr, name.split("."), sfvar)


def run(part):
    """A part's numbers by label, and the library's objects that it met."""
    numbers, objects = {}, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for label, value in part():
            if type(value).__module__.startswith("sfvar"):
                objects.append(value)
            else:
                numbers[label] = digest(value)
    return numbers, objects


def digest(value):
    array = np.asarray(value, float)
    cells = array.ravel()
    if cells.size > KEPT:
        picked = cells[np.linspace(0, cells.size - 1, KEPT).astype(int)]
        cells = [*picked, np.nanmean(cells), np.sqrt(np.nanmean(cells**2))]
    found = {"shape": list(array.shape), "values": [float(f"{c:.10g}") for c in cells]}
    if hasattr(value, "columns"):
        found["columns"] = [str(name) for name in value.columns]
    return found


def parameters(function):
    """The parameters as "name", "name=" (with a default), "*", "*name" or "**name"."""
    words = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(w.startswith("*") for w in words):
            words.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        words.append(stars + p.name + "=" * (p.default is not p.empty))
    return " ".join(words)


def interface(names, objects):
    """Map each name and member to its parameters, or to None if it is not called."""
    found = {}
    for name in names:
        item = find(name)
        if not inspect.isclass(item):
            found[name] = parameters(item)
            continue
        built = hasattr(item, "fit") or issubclass(item, sfvar.identification.Scheme)
        found[name] = parameters(item) if built else None
        ours = [c for c in item.__mro__ if c.__module__.startswith("sfvar")]
        holders = ours + [o for o in objects if type(o) is item]
        for member in sorted({m for h in holders for m in vars(h) if m[0] != "_"}):
            value = getattr(item, member, None)
            called = inspect.isfunction(value) or inspect.ismethod(value)
            found[f"{name}:{member}"] = parameters(value) if called else None
    return found


def write(name, entries):
    lines = (
        f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()
    )
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    from program import PARTS

    estimates, met = {}, []
    for part in PARTS:
        numbers, objects = run(part)
        estimates |= {f"{part.__name__}: {k}": v for k, v in numbers.items()}
        met += objects
    public = re.findall(r":: sfvar\.(\S+)", Path(sys.argv[1]).read_text())
    write("estimates.json", estimates)
    write("interface.json", interface(public, met))
