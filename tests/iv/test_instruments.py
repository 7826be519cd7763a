"""Holes in the instruments, and the warnings about them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import sfvar
from sfvar import DataWarning, FactorIVRegression, WeakInstrumentWarning
from sfvar.simulate import kapetanios
from tests.iv.samples import model, sample
from tests.iv.test_model import reloaded

from_formula = FactorIVRegression.from_formula
TEXT = "y ~ [x1 + x2 ~ .]"


@pytest.fixture
def ragged():
    data = kapetanios(120, 20, rng=0)
    data.loc[:39, "z1"] = data.loc[100:, "z5"] = np.nan
    return data


def test_default_components_of_a_few_instruments_or_of_dummies_warn():
    data = sample(g=1, k=2).assign(q=np.arange(120) % 15)
    for terms, match in (("z1 + z2", 'k_factors="all"'), ("C(q)", "base level")):
        with pytest.warns(SpecificationWarning, match=match):
            res = from_formula(f"y ~ [x1 ~ {terms}]", data).fit()
        res = reloaded(res, remove_data=True)
        assert res.k_factors == 1
        for shown in (res.summary(), res.conf_set(), res.first_stage.summary()):
            assert "By default" in repr(shown) + str(shown)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        from_formula("y ~ [x1 ~ z1 + z2]", data, 1)
        from_formula("y ~ [x1 ~ z1]", data)
        from_formula(TEXT, kapetanios(rng=0))


def test_a_weak_first_stage_warns():
    with pytest.warns(WeakInstrumentWarning, match="effective F of 'x1'.*conf_set"):
        model(sample(g=1, strength=0.05)).fit()
    twins = sample(strength=3)
    twins["x2"] = twins["x1"] + np.random.default_rng(1).normal(size=120)
    with pytest.warns(WeakInstrumentWarning, match="Kleibergen-Paap"):
        model(twins).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model(sample(strength=3)).fit()
        exact = sample(g=1)
        model(exact.assign(x1=exact.z1 + exact.z2)).fit(cov_type="HAC")


def test_losing_many_rows_warns(ragged):
    with pytest.warns(DataWarning, match="60 of 120 rows.*'z1', 'z5'.*drop-series"):
        from_formula(TEXT, ragged, missing="drop")


def test_drop_series_counts_positions_as_given(ragged):
    parts = (ragged.y, ragged[["x1", "x2"]], ragged.filter(like="z"), [0, 1], 2)
    with pytest.warns(DataWarning, match="2 instruments.*'z1', 'z5'"):
        res = FactorIVRegression(*parts, keep=6, missing="drop-series").fit()
    by_hand = from_formula("y ~ 0 + [x1 + x2 ~ . - z1 - z5]", ragged, 2, keep="z7")
    assert_allclose(res.params, by_hand.fit().params)
    assert "Dropped for missing values: z1, z5." in str(reloaded(res).summary())
    late = from_formula(TEXT, ragged, missing="drop-series", subset=slice(40, None))
    assert "missing values: z5." in str(late.fit().summary())


@pytest.mark.parametrize("k_factors", [2, "icp2"])
def test_em_gives_the_factor_models_factors(ragged, k_factors):
    res = from_formula(TEXT, ragged, k_factors, missing="em").fit()
    z = ragged.filter(like="z")
    factors = sfvar.FactorModel(z, k_factors, missing="em").fit().factors
    assert_allclose(abs(res.factors), abs(factors), atol=1e-4)
    whole = from_formula(TEXT, kapetanios(120, 20, rng=0), k_factors).fit()
    assert_allclose(res.params, whole.params, atol=0.01)
    assert "filled by EM: 60." in str(reloaded(res).summary())


def test_em_says_when_it_runs_away():
    data = kapetanios(120, 20, rng=0)
    data["z2"] = data["z1"] + 0.01 * data["z2"]  # these two show only one factor
    data.loc[7, ["z1", "z2"]] = [0.5, -0.5]
    data.iloc[7, 5:] = np.nan
    with pytest.warns(DataWarning, match="EM filled the instruments at row 7"):
        res = from_formula(TEXT, data, missing="em").fit()
    assert any("EM " in note for note in res.test_clr([1, 1]).notes)


@pytest.mark.parametrize(
    ("blank", "options", "message"),
    [
        ([], {}, "'z1' at row 0.*drop-series"),
        ([], {"missing": "em", "k_factors": "all"}, "'z1'.*EM fills only"),
        ([], {"missing": "em", "keep": "z5"}, "'z5'.*EM fills only"),
        ([], {"missing": "drop-series", "keep": "z5"}, "'z5'.*keep names it"),
        ([1], {"missing": "em"}, "'x1' at row 7.*instruments alone"),
        (slice(3, None), {"missing": "em"}, "At row 7, fewer instruments"),
        (slice(3, None), {"missing": "drop-series"}, "every instrument.* at row 7"),
    ],
)
def test_holes_that_cannot_be_handled(ragged, blank, options, message):
    ragged.iloc[7, blank] = np.nan
    with pytest.raises(ValueError, match=message):
        from_formula(TEXT, ragged, **options)


def test_fred_qd_keeps_its_quarters(data_dir):
    fred = sfvar.read_fred(data_dir / "raw/fred_qd_2026-02.csv")
    data = sfvar.transform(fred.data, fred.tcodes)
    own = data[["GDPCTPI", "UNRATE"]].set_axis(["y", "x"], axis=1)
    data = data.shift().join(own).loc["1960":"2019"]
    with pytest.warns(DataWarning, match="of 240 rows"):
        assert from_formula("y ~ [x ~ .]", data, 4, missing="drop").fit().nobs < 120
    em, fewer = (
        from_formula("y ~ [x ~ .]", data, 4, missing=missing).fit()
        for missing in ("em", "drop-series")
    )
    assert em.nobs == fewer.nobs == 240
    assert abs(em.params["x"] - fewer.params["x"]) < em.bse["x"]
