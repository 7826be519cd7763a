"""With a regressor as its own instrument, IV is OLS, and must answer as it does."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from sfvar import FactorIVRegression
from tests.iv.samples import blocks, model, projector, sample
from tests.iv.test_model import reloaded

pytestmark = pytest.mark.interface
from_formula = FactorIVRegression.from_formula


@pytest.fixture
def data():
    return sample().assign(
        g=np.repeat(list("abcd"), 30), h=np.arange(120) % 3, twin=lambda d: 2 * d.x1
    )


def both(terms, data, subset=None, missing="raise", **options):
    text = f"y ~ {terms} + [x1 ~ twin]"
    ours = from_formula(text, data, subset=subset, missing=missing).fit(**options)
    rows = data.dropna() if subset is None else data[subset]
    return ours, smf.ols(f"y ~ {terms} + x1", rows).fit(**options)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(
    "terms", ["C(g) * w + h", "0 + C(g) + C(h):w", "C(g, Sum)*C(h)"]
)
def test_terms_are_tested_whole(data, terms, clustered):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(120) % 40}}
    ours, theirs = both(terms, data, **(options if clustered else {}))
    ours, name = reloaded(ours, remove_data=True), terms.removeprefix("0 + ")[:4]
    for given in ({}, {"skip_single": True, "combine_terms": [name]}):
        a, b = (r.wald_test_terms(scalar=True, **given).table for r in (ours, theirs))
        pd.testing.assert_frame_equal(a, b, check_dtype=False, atol=1e-9)
    name = name if name == "C(g)" else "C(g, Sum)"
    a, b = (r.t_test_pairwise(name).result_frame for r in (ours, theirs))
    pd.testing.assert_frame_equal(a, b)
    assert ours.k_constant == ours.model.k_constant == theirs.k_constant == 1
    assert_allclose(ours.scale, theirs.scale)


def test_pairs_need_a_category(data):
    with pytest.raises(ValueError, match=r"not 'w'. The formula has 'C\(g\)'"):
        both("C(g) * w", data)[0].t_test_pairwise("w")
    with pytest.raises(ValueError, match="from_formula"):
        model(data).fit().t_test_pairwise("w")
    assert len(model(data).fit().wald_test_terms().table) == 4


@pytest.mark.parametrize("method", ["2sls", "liml"])
def test_scale_and_normalized_covariance(data, method):
    res = model(data).fit(method)
    _, w, x, z = blocks(data)
    away, x = np.eye(120) - projector(w.join(z)), w.join(x).to_numpy()
    expected = np.linalg.inv(x.T @ x - res.kappa * x.T @ away @ x)
    assert_allclose(res.normalized_cov_params, expected)
    assert_allclose(res.scale, res.resid @ res.resid / 116)
    assert from_formula("y ~ 0 + [x1 ~ z1]", data).fit().k_constant == 0


@pytest.mark.parametrize("correct", [False, True])
def test_a_clustered_fit_keeps_its_options(data, correct):
    groups = data.index.year.to_numpy()[::-1]
    kwds = {"groups": groups, "use_correction": correct, "df_correction": not correct}
    res = reloaded(model(data).fit(cov_type="cluster", cov_kwds=kwds))
    np.testing.assert_equal(res.cov_kwds, kwds)
    assert reloaded(res, remove_data=True).cov_kwds["groups"] is None


@pytest.mark.parametrize("terms", ["C(g)", "g * w", "C(g, Sum)", "0 + g"])
@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_with_no_row_gets_no_column(data, terms, level):
    outside = data.g == level
    holed = data.assign(y=data.y.mask(outside))
    for ours, theirs in (both(terms, data, ~outside), both(terms, holed, None, "drop")):
        pd.testing.assert_series_equal(ours.params, theirs.params, check_like=True)
        assert_allclose(reloaded(ours).predict(data[~outside]), theirs.fittedvalues)


def test_a_level_lost_to_lags_or_absent_from_instruments_gets_none(data):
    res = from_formula("y ~ g + [x1 ~ lag(z1, 30)]", data).fit()
    assert res.params.index.tolist() == ["Intercept", "g[T.c]", "g[T.d]", "x1"]
    text, rows = "y ~ [x1 ~ g]", data.g != "b"
    res = from_formula(text, data, "all", subset=rows).fit()
    assert_allclose(res.params, from_formula(text, data[rows], "all").fit().params)


@pytest.mark.parametrize(
    "terms",
    [
        "z1*z2 + w - z2:z1",
        "w - w + z1 + w",
        "(z1 + z2 + z3 + z4 + z5 + w + x2 + h + np.exp(w))**2",
    ],
)
def test_formulas_expand_as_patsys(data, terms):
    ours, theirs = both(terms, data)
    pd.testing.assert_series_equal(ours.params, theirs.params, check_like=True)


def test_polars_frames_keep_their_names_and_dates(data):
    pl = pytest.importorskip("polars")
    dated = data.to_timestamp().rename_axis("date").reset_index()
    frame = pl.DataFrame(dated.to_dict("list"))
    text, options = "y ~ g + [x1 ~ z1 + z2]", {"cov_type": "cluster"}
    ours, theirs = (
        from_formula(text, d, "all", subset=d["w"] > -1).fit(
            cov_kwds={"groups": d["h"]}, **options
        )
        for d in (frame, data)
    )
    pd.testing.assert_series_equal(ours.bse, theirs.bse)
    assert_allclose(ours.predict(frame), theirs.predict(data))
    parts = (frame["y"], frame["date", "const", "x1"], frame["date", "z1"], "x1")
    res = FactorIVRegression(*parts).fit()
    assert res.params.index.tolist() == ["const", "x1"]
    assert res.resid.index[0] == pd.Timestamp("1980-01-01")
