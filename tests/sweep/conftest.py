"""Gives each test of a `Checks` its cases. More seeds and cases are marked slow."""

import pytest

from tests.sweep.disguise import CHANGES

pytest.register_assert_rewrite("tests.sweep.checks")


def variants(names, checks, applies):
    """Yield a test's arguments, and whether they are in the default run."""
    cases = checks.sweep.cases
    if "toured_case" in names:
        option, usual = checks.toured
        for value in checks.sweep.options[option]:
            case = next(c for c in cases if getattr(c, option) == value)
            for state in ("fitted", "loaded", "without data"):
                yield (case, state), value in usual and state == "fitted"
        return
    for case in filter(applies, cases):
        for seed in range(3):
            yield (case, seed, *[CHANGES] * ("changes" in names)), seed == 0
        # When all the changes at once matter, these tell which of them does.
        for change in CHANGES if "changes" in names else ():
            yield (case, 0, (change,)), False


def pytest_generate_tests(metafunc):
    order = ("case", "toured_case", "seed", "changes", "state")
    names = [name for name in order if name in metafunc.fixturenames]
    if not names:
        return
    checks, params = metafunc.cls, []
    only = getattr(metafunc.function, "applies", None)
    for (case, *rest), default in variants(names, checks, only):
        marks = [] if default and not checks.is_slow(case) else [pytest.mark.slow]
        label = ["+".join(v) if isinstance(v, tuple) else str(v) for v in rest]
        label = "-".join([checks.sweep.label(case), *label])
        for test, applies, reason in checks.faults:
            if test in metafunc.function.__name__ and applies(case, *rest):
                marks.append(pytest.mark.xfail(reason=reason, strict=True))
        params.append(pytest.param(case, *rest, marks=marks, id=label))
    metafunc.parametrize(names, params)
