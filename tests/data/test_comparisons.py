"""A comparison in a formula is false where its column is missing."""

import numpy as np
import pandas as pd
import pytest

from sfvar import DataWarning, FactorIVRegression, LocalProjections

pytestmark = pytest.mark.filterwarnings("error::sfvar.DataWarning")


@pytest.fixture
def data():
    z, w, u, v = np.random.default_rng(0).standard_normal((4, 200))
    g = 3 * (z > 0) + w + u
    return pd.DataFrame({"y": g + v, "g": g, "z": z, "w": w}).assign(
        z=lambda frame: frame["z"].iloc[50:]
    )


def test_projections_warn_of_a_dummy_made_from_missing_cells(data):
    def nobs(term):
        return LocalProjections.from_formula(f"y ~ [g ~ {term}]", data).fit(0).nobs

    with pytest.warns(DataWarning, match="'z' is missing in 50 rows"):
        assert nobs("I(z > 0)") == 200
    assert nobs("np.where(z.isna(), np.nan, z > 0)") == 150
    assert nobs("I(z.fillna(0) > 0)") == 200


def test_a_regression_warns_only_if_it_keeps_those_rows(data):
    def messages(terms):
        with pytest.warns(DataWarning) as caught:
            FactorIVRegression.from_formula(
                f"y ~ [g ~ {terms}]", data, k_factors=1, missing="drop"
            )
        return " ".join(str(each.message) for each in caught)

    assert "'z' is missing in 50 rows" in messages("w + I(z > 0)")
    assert "is missing in" not in messages("z + I(z > 0)")
