import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sfvar import ConfidenceSet, Selection, _limits
from sfvar.base.covariance import parse_covariance
from sfvar.base.hypothesis import chi2_test, no_test, outcome_line


@pytest.mark.parametrize("statistic", [-1e-12, 0.5, 3.84, 200])
def test_pvalues_match_scipy_far_into_the_tail(statistic):
    test = chi2_test("T", "n", statistic, 3)
    np.testing.assert_allclose(test.pvalue, stats.chi2(3).sf(statistic), rtol=1e-10)
    assert (test.df, test.distribution) == (3, "chi2(3)")


def test_a_test_prints_its_numbers_its_null_and_its_caveats():
    test = chi2_test("Name", "a < b.", 3.8415, 1, ["Caveat."])
    for part in ("Name", "3.8415", "chi2(1)", "0.0500", "H0: a < b.", "Caveat."):
        assert part in repr(test)
    assert "a &lt; b" in test._repr_html_()
    with pytest.raises(AttributeError):
        test.pvalue = 1


def test_an_undefined_statistic_never_looks_like_a_verdict():
    assert np.isnan(chi2_test("T", "n", np.nan, 1).pvalue)
    test = no_test("J", "valid.", "Exactly identified.")
    assert np.isnan([test.statistic, test.pvalue]).all()
    assert "No test. Exactly identified." in str(test)
    assert "nan" not in str(test) + outcome_line(test)


def test_a_selection_prints_its_choices_and_its_table():
    text = str(Selection("Lags", pd.DataFrame({"bic": [2.5, 1.5]}, [1, 2]), {"bic": 2}))
    assert ["bic:", "2"] in [line.split() for line in text.splitlines()]
    assert "1.5000" in text


ENDS = st.integers(-6, 6) | st.sampled_from([-np.inf, np.inf])


@given(st.lists(st.tuples(ENDS, ENDS).map(sorted), max_size=5))
def test_a_set_is_the_union_of_its_pieces(pieces):
    found = ConfidenceSet(pieces, 0.05)
    for value in np.arange(-7, 7.5, 0.5):
        assert (value in found) == any(low <= value <= high for low, high in pieces)
    assert all(
        a[1] < b[0] for a, b in zip(found.intervals, found.intervals[1:], strict=False)
    )
    assert found.is_bounded == np.isfinite(pieces).all()
    assert found.is_empty == (not pieces)
    assert np.nan not in found


def test_sets_print_as_in_a_paper():
    rays = ConfidenceSet([(2, np.inf), (-np.inf, -1)], 0.1, ["Note."])
    assert repr(rays) == "90% confidence set: (-inf, -1.0000] U [2.0000, inf)\nNote."
    assert rays.hull == (-np.inf, np.inf)
    assert str(ConfidenceSet([], 0.05)) == "empty"
    assert np.isnan(ConfidenceSet([], 0.05).hull).all()


@pytest.mark.parametrize(
    ("kernel", "weights"),
    [
        ("Bartlett", [1, 0.75, 0.5, 0.25]),
        ("uniform", [1, 1, 1, 1]),
        ("parzen", [1, 0.71875, 0.25, 0.03125]),
    ],
)
def test_kernel_weights(kernel, weights):
    covariance = parse_covariance("hac", {"maxlags": 3, "kernel": kernel}, 100)
    np.testing.assert_allclose(covariance.weights(100), weights)


def test_the_default_bandwidth_is_newey_and_wests():
    assert [parse_covariance("HAC", None, n).maxlags for n in (50, 100, 720)] == [
        3,
        4,
        6,
    ]


@pytest.mark.parametrize("alpha", [0, 1, 95, np.nan, "0.05", None, True])
def test_a_level_lies_between_zero_and_one(alpha):
    with pytest.raises(ValueError, match="alpha must lie"):
        _limits.check_level(alpha)


def test_counts_are_whole_numbers_within_inclusive_limits():
    assert [_limits.check_count(n, "n", 1, 5) for n in (1, np.int8(5))] == [1, 5]
    for value in (0, 6, True, 2.0, "2"):
        with pytest.raises((TypeError, ValueError), match=r"^n\b"):
            _limits.check_count(value, "n", 1, 5)
