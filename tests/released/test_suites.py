"""The rule by which an earlier release's tests count as public."""

import ast

import pytest

from tests.released import suites

PUBLIC = {"sfvar", "sfvar.FAVAR"}


def skips(source):
    tree = suites.SkipPrivate(PUBLIC).visit(ast.parse(source))
    try:
        exec(ast.unparse(tree), {})
    except pytest.skip.Exception:
        return True
    return False


@pytest.mark.parametrize(
    ("source", "private"),
    [
        ("from sfvar import FAVAR, _gone; FAVAR.__name__", False),
        ("from sfvar import FAVAR, _gone; _gone.anything", True),
        ("from sfvar.gone import Thing as Other; Other()", True),
        ("import sfvar; sfvar.FAVAR._from_inputs", True),
        ("print('sfvar.base._tables.WIDTH')", True),
    ],
)
def test_a_test_is_skipped_where_it_uses_a_private_name(source, private):
    assert skips(source) == private


@pytest.mark.parametrize("release", suites.COMMITS)
def test_every_exception_names_tests_and_gives_a_reason(release):
    listed = suites.exceptions(release)
    assert all("::test_" in pattern and reason for pattern, reason in listed.items())
