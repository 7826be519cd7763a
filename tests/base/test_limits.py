"""Checks of single arguments."""

import numpy as np
import pytest

from sfvar._limits import check_flag


@pytest.mark.parametrize("kind", [bool, np.bool_, int, np.int64])
@pytest.mark.parametrize("value", [True, False])
def test_a_flag_takes_booleans_and_the_integers_that_equal_them(kind, value):
    assert check_flag(kind(value), "standardize") is value


@pytest.mark.parametrize("value", ["False", "", None, 2, -1, 0.5, [], np.ones(1, bool)])
def test_anything_else_is_refused_by_the_name_of_the_argument(value):
    with pytest.raises(TypeError, match="standardize must be True or False"):
        check_flag(value, "standardize")
