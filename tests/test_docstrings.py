"""help() suffices: the public docstrings are complete, and their examples run."""

import doctest
import functools
import inspect
import re

import pytest
from statsmodels.base.model import Model

import sfvar
from sfvar.identification import Scheme

PUBLIC = {
    name: getattr(module, name)
    for module in (sfvar, sfvar.datasets, sfvar.identification, sfvar.simulate)
    for name in module.__all__
    if callable(getattr(module, name))
}
CLASSES = {name: item for name, item in PUBLIC.items() if inspect.isclass(item)}
# The other classes are returned to users, who do not call them.
BUILT = {name: cls for name, cls in CLASSES.items() if issubclass(cls, Model | Scheme)}
POINTER = re.compile(
    r"([^.]*, )?(see|as in|as for|same as|passed to) [^ ]+( (and|or) [^ ]+)?", re.I
)


def methods(cls):
    """The public methods that sfvar defines. Schemes share Scheme's documentation."""
    if issubclass(cls, Scheme) and cls is not Scheme:
        return
    for name, member in inspect.getmembers(cls, inspect.isroutine):
        if isinstance(member, functools.cached_property) or name.startswith("_"):
            continue
        if (getattr(member, "__module__", None) or "").startswith("sfvar."):
            yield member


CALLABLES = {
    **{name: item for name, item in PUBLIC.items() if name not in CLASSES},
    **BUILT,
    **{m.__qualname__: m for cls in CLASSES.values() for m in methods(cls)},
}


def sections(item):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described(item):
    """Each name under Parameters, with its description."""
    found = {}
    for entry in re.split(r"\n(?=\S)", sections(item).get("Parameters", "").strip()):
        heading, _, text = entry.partition("\n")
        for name in filter(None, heading.split(" : ")[0].split(", ")):
            found[name.lstrip("*")] = " ".join(text.split())
    return found


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_and_result_is_described(name):
    item = CALLABLES[name]
    signature, found = inspect.signature(item), described(item)
    arguments = [key for key in signature.parameters if key != "self"]
    assert inspect.getdoc(item)
    faults = [f"{key} is not described" for key in arguments if not found.get(key)]
    faults += [f"{key} only points" for key in found if POINTER.fullmatch(found[key])]
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        faults += [f"{key} is no argument" for key in found if key not in arguments]
    refuses = sections(item).get("Raises", "").strip().endswith("Always.")
    returns = signature.return_annotation not in ("None", "NoReturn") and not refuses
    if returns and name not in BUILT and not sections(item).get("Returns", "").strip():
        faults.append("no Returns")
    assert not faults, "; ".join(faults)


@pytest.mark.parametrize("name", BUILT)
def test_models_and_schemes_have_examples_and_references(name):
    found = sections(BUILT[name])
    assert ">>>" in found.get("Examples", "")
    assert re.search(r"\(\d{4}\w?\)", found.get("References", ""))
    assert "+SKIP" not in found["Examples"]


@pytest.mark.parametrize(
    "name", [name for name, item in CALLABLES.items() if ">>>" in (item.__doc__ or "")]
)
def test_examples_run_as_written(name):
    text = inspect.getdoc(CALLABLES[name])
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
