"""What release 0.1.0 (commit c87cd75) offered still exists, and gives its numbers."""

import inspect
import json
from functools import cache, partialmethod

import numpy as np
import pytest

import sfvar
from tests.released import freeze
from tests.released.program import PARTS

ESTIMATES = json.loads((freeze.HERE / "estimates.json").read_text())
INTERFACE = json.loads((freeze.HERE / "interface.json").read_text())
NAMES = [name for name in INTERFACE if ":" not in name]
ITERATED = {"em", "cue", "qmle likelihood"}  # exact only up to a stopping rule

# Standard errors and tests, whose default now allows for persistent, linked noise.
MOVED = {"bse", "factor_stderr", "common_stderr", "delta", "zeros", "stderr"}

run = cache(freeze.run)


def run_with_white_noise(part, monkeypatch):
    """Run a part with the argument that the upgrade notes give for the old errors."""
    for model in (sfvar.FactorModel, sfvar.FAVAR, sfvar.SFM, sfvar.SFMIV):
        monkeypatch.setattr(model, "fit", partialmethod(model.fit, noise="white"))
    return freeze.run(part)


@pytest.mark.parametrize("white", [False, True])
@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.__name__)
def test_the_released_program_gives_the_released_numbers(part, white, monkeypatch):
    prefix = f"{part.__name__}: "
    frozen = {
        k.removeprefix(prefix): v for k, v in ESTIMATES.items() if k.startswith(prefix)
    }
    numbers = (run_with_white_noise(part, monkeypatch) if white else run(part))[0]
    assert list(numbers) == list(frozen)
    for label, then in frozen.items():
        now = numbers[label]
        assert now["shape"] == then["shape"], label
        assert now.get("columns") == then.get("columns"), label
        if label in MOVED and not white:
            continue
        rtol = 1e-4 if label in ITERATED else 1e-6
        typical = np.median(np.abs(np.nan_to_num(then["values"], posinf=0, neginf=0)))
        np.testing.assert_allclose(
            now["values"], then["values"], rtol, rtol * typical + 1e-12, err_msg=label
        )


def check_calls(function, released):
    """The shortest and longest released calls bind, each argument to its old name."""
    signature = inspect.signature(function)
    words = released.split()
    first_star = next((i for i, w in enumerate(words) if w[0] == "*"), len(words))
    positional = [w.rstrip("=") for w in words[:first_star]]
    named = [w for w in words if w[0] != "*"]
    bound = signature.bind_partial(*positional).arguments
    assert [bound.get(name) for name in positional] == positional
    signature.bind(**{w.rstrip("="): None for w in named})
    signature.bind(**{w: None for w in named if not w.endswith("=")})


@pytest.mark.parametrize("name", NAMES)
def test_released_names_and_members_exist_and_released_calls_bind(name):
    item = freeze.find(name)
    if INTERFACE[name] is not None:
        check_calls(item, INTERFACE[name])
    for key, released in INTERFACE.items():
        owner, _, member = key.partition(":")
        if owner != name or not member:
            continue
        if released is not None:
            check_calls(getattr(item, member), released)
        elif member not in dir(item):
            met = [o for part in PARTS for o in run(part)[1] if isinstance(o, item)]
            assert any(hasattr(o, member) for o in met), key


@pytest.mark.parametrize(
    "changed",
    [
        lambda b, a=0, *, c=0: None,
        lambda a, new=0, b=0, *, c=0: None,
        lambda a, *, b=0, c=0: None,
        lambda a, b, *, c=0: None,
        lambda a, b=0: None,
        lambda a, b=0, *, c=0, new: None,
    ],
)
def test_a_changed_signature_is_noticed(changed):
    check_calls(lambda a, b=0, new=0, c=0: None, "a b= * c=")
    with pytest.raises((AssertionError, TypeError)):
        check_calls(changed, "a b= * c=")
