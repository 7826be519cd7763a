"""The constructor, formulas, prediction, summaries and saving."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sfvar
from sfvar import FactorIVRegression
from sfvar.simulate import kapetanios
from tests.iv.samples import blocks, model, sample

pytestmark = pytest.mark.interface
from_formula = FactorIVRegression.from_formula


def reloaded(res, remove_data=False):
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    file.seek(0)
    return sfvar.load(file)


@pytest.fixture
def data():
    return sample().assign(kind=np.resize(["a", "b", "c"], 120))


def test_factors_are_components_of_the_standardised_instruments_not_kept():
    data = sample(nobs=40, k=90)
    pool = data.filter(like="z").drop(columns="z7")
    components = np.linalg.svd((pool - pool.mean()) / pool.std())[0][:, :3]
    y, w, x, _ = blocks(data)
    raw = np.column_stack([components, data["z7"]])
    by_hand = FactorIVRegression(y, w.join(x), raw, list(x), "all").fit()
    res = model(data, 3, keep="z7").fit()
    assert_allclose(res.params, by_hand.params)
    assert_allclose(res.test_clr([1, 1]).pvalue, by_hand.test_clr([1, 1]).pvalue)
    assert_allclose(abs(res.factors), abs(components) * np.sqrt(40))
    assert "3 principal components of 89 series" in str(res.summary())


def test_default_and_chosen_numbers_of_factors():
    data = kapetanios(rng=0)
    assert from_formula("y ~ x2 + [x1 ~ .]", data).fit().k_factors == 1
    res = from_formula("y ~ x2 + [x1 ~ .]", data, k_factors="icp2").fit()
    assert res.k_factors == 2 and "icp2" in str(res.summary())


def test_simulated_design_has_the_papers_moments():
    data = kapetanios(100_000, 1, strength=2, omitted=1, beta=(3, -1), rng=0)
    moments = np.cov([data.y - 3 * data.x1 + data.x2, data.x1, data.x2])
    assert_allclose(
        moments, [[1, 0.8, 0.8], [0.8, 3.6, 1.3], [0.8, 1.3, 2.8]], atol=0.04
    )


def test_arrays_get_statsmodels_names_and_no_constant(data):
    y, w, x, z = (part.to_numpy() for part in blocks(data))
    res = FactorIVRegression(y, np.hstack([w, x]), z, [2, 3], "all").fit()
    assert res.params.index.tolist() == ["const", "x1", "x2", "x3"]
    assert res.endogenous == ["x2", "x3"] and res.model.endog_names == "y"
    assert_allclose(res.params, model(data).fit().params)
    assert_allclose(res.predict([1, 0, 0, 0]), res.params["const"])
    assert len(FactorIVRegression(y, x[:, 0], z).fit().params) == 1


def test_endogenous_columns_may_stand_anywhere(data):
    y, _, _, z = blocks(data)
    exog = data[["x2", "const", "x1", "w"]]
    res = FactorIVRegression(y, exog, z, ["x1", "x2"], 4).fit("gmm", cov_type="HAC")
    usual = model(data, 4).fit("gmm", cov_type="HAC")
    assert_allclose(res.bse[usual.bse.index], usual.bse)
    assert_allclose(res.test_clr([1, 0.9]).pvalue, usual.test_clr([1, 0.9]).pvalue)
    assert_allclose(res.predict(data), usual.fittedvalues)


def test_lags_and_leads(data):
    panel = data.drop(columns=["const", "kind", "x2", "w"])
    text = "y ~ lag(y, 1) + [lead(y, 1) + x1 ~ lag(x1, 2) + .]"
    res = from_formula(text, panel, 2, keep="lag(x1,2)").fit()
    exog = pd.DataFrame({"c": 1, "b": data.y.shift(), "f": data.y.shift(-1)})
    z = data.filter(like="z").assign(old=data.x1.shift(2))
    by_hand = FactorIVRegression(
        data.y[2:-1], exog.join(data.x1), z, ["f", "x1"], 2, keep="old"
    )
    assert_allclose(res.params, by_hand.fit().params)
    assert res.resid.index.equals(data.index[2:-1])
    assert "Rows lost to lags and leads: 3." in str(res.summary())
    predicted = reloaded(res).predict(panel)
    assert_allclose(predicted[2:-1], res.fittedvalues)
    assert predicted.isna().sum() == 2
    for call in (lambda d: from_formula(text, d), res.predict):
        with pytest.raises(ValueError, match="gap between 1982Q2 and 1982Q4"):
            call(panel.drop(panel.index[10]))


def test_a_subset_keeps_its_lags_and_ignores_holes_outside(data):
    data.loc["1980Q2", "z1"] = np.nan
    text, early = "y ~ lag(y, 1) + [x1 ~ z1 + z2 + z3]", data.index.year < 1990
    expected = from_formula(text, data["1989Q4":]).fit(cov_type="HAC")
    for subset in (slice("1990", None), ~early, data.index[~early][::-1]):
        res = from_formula(text, data, subset=subset).fit(cov_type="HAC")
        assert_allclose([res.params, res.bse], [expected.params, expected.bse])
        assert res.resid.index.equals(data.index[~early])
        assert "Rows lost" not in str(res.summary())
    assert res.conf_set().intervals == res.conf_set("x1").intervals


def test_a_comparison_of_an_undefined_lag_predicts_nothing(data):
    res = from_formula("y ~ I(lag(w, 2) > 0) + [x1 ~ z1]", data).fit()
    assert res.predict(data[:4]).isna().tolist() == [True, True, False, False]


def test_categories_in_every_block(data):
    data = data.assign(high=data.x1 > 0, side=pd.Categorical(np.sign(data.z1)))
    res = from_formula("y ~ kind + [high ~ side + side:z2]", data, "all").fit()
    exog = sm.add_constant(pd.get_dummies(data[["kind", "high"]], drop_first=True))
    up = data.z1 > 0
    z = np.column_stack([up, up * data.z2, ~up * data.z2])
    by_hand = FactorIVRegression(data.y, exog, z, "high", "all").fit()
    assert res.endogenous == ["high[T.True]"]
    assert_allclose(res.fittedvalues, by_hand.fittedvalues)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize(
    "terms",
    [
        "C(kind, Sum) * center(w)",
        "0 + kind + standardize(np.exp(w))",
        "bs(w, df=4) + C(kind, Treatment('b'))",
        "cr(w, df=3, constraints='center') + Q('S&P 500') + I(z5 > 0)",
    ],
)
def test_predict_remembers_the_sample(data, terms, remove_data):
    data["S&P 500"] = data["z4"]
    res = from_formula(f"y ~ {terms} + [x1 ~ z1 + z2 + z3]", data).fit()
    new, expected = data.iloc[[7, 1]].drop(columns="y"), res.fittedvalues.iloc[[7, 1]]
    for each in (reloaded(res, remove_data), res):
        pd.testing.assert_series_equal(each.predict(new), expected)
    assert_allclose(res.predict(new.astype({"kind": "category"})), expected)
    assert_allclose(res.predict(new.iloc[0]), expected.iloc[0])
    assert_allclose(res.predict(new.iloc[0].to_dict()), expected.iloc[0])


def test_predict_says_what_it_cannot_do(data):
    def squash(x):
        return np.tanh(x)

    res = from_formula("y ~ kind + squash(w) + [x1 ~ z1]", data).fit()
    expected = res.fittedvalues
    loaded = reloaded(res, remove_data=True)
    assert_allclose(res.predict(data), expected)
    with pytest.raises(ValueError, match=r"squash\(w\).*eval_env"):
        loaded.predict(data)
    assert_allclose(loaded.predict(data, eval_env=0), expected)
    assert_allclose(loaded.predict(data, eval_env={"squash": squash}), expected)
    with pytest.raises(ValueError, match="lack 'x1'"):
        res.predict(data.drop(columns="x1"))
    with pytest.raises(ValueError, match="'d'"):
        res.predict(data.assign(kind="d"))
    with pytest.raises(ValueError, match="remove_data"):
        res.predict()


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_missing_values_are_refused_or_counted(data, dtype):
    holed = data.astype({"kind": dtype, "w": "Float64"})
    for row, column in ((5, "kind"), (9, "w"), (119, "z2")):
        holed.loc[holed.index[row], column] = None
    text = "y ~ kind + w + [x1 ~ z1 + z2]"
    with pytest.raises(ValueError, match=r"kind.*1981Q2.*missing=\"drop\""):
        from_formula(text, holed)
    groups = pd.Series(np.arange(120) // 4, data.index)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    res = from_formula(text, holed, missing="drop").fit(**options)
    complete = from_formula(text, data.drop(data.index[[5, 9, 119]])).fit(**options)
    assert_allclose(res.bse, complete.bse)
    assert "Rows dropped for missing values: 3." in str(res.summary())
    assert res.predict(holed).isna().sum() == 2


def test_hac_keeps_dropped_rows_as_gaps(data):
    data.loc[data.index[1::2], "z1"] = np.nan
    alternate = model(data, missing="drop")
    hac = alternate.fit(cov_type="HAC", cov_kwds={"maxlags": 1})
    assert_allclose(hac.bse, alternate.fit(cov_type="HC0").bse)


def test_frames_are_joined_on_dates(data):
    y, w, x, z = blocks(data)
    z = z.iloc[10:].to_timestamp()
    res = FactorIVRegression(y, w.join(x), z, list(x), "all", missing="drop").fit()
    assert_allclose(res.params, model(data.iloc[10:]).fit().params)


def test_rows_need_no_order_unless_time_matters(data):
    shuffled = data.sample(frac=1, random_state=0).rename(index=lambda p: f"id {p}")
    assert_allclose(model(shuffled).fit().params, model(data).fit().params)
    with pytest.raises(ValueError, match="not sorted"):
        model(data[::-1]).fit(cov_type="HAC")


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_inference_outlives_the_data(data, cov_type):
    kwds = {"groups": data.index.year} if cov_type == "cluster" else None
    res = model(data, 3).fit("fuller", cov_type=cov_type, cov_kwds=kwds)
    text, pvalue = str(res.summary()), res.t_test("x1 = 1").pvalue
    assert str(res.conf_set("x1", "clr")) in text
    loaded = reloaded(res, remove_data=True)
    assert loaded.resid is loaded.fittedvalues is loaded.factors is None
    assert str(loaded.summary()) == text
    assert loaded.t_test("x1 = 1").pvalue == pvalue


def test_too_few_clusters_give_no_number(data):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data["kind"]}}
    res = model(data).fit(**options)
    assert "clusters" in res.test_anderson_rubin([1, 1]).reason
    assert np.isnan([res.test_overid().pvalue, res.first_stage.kleibergen_paap]).all()
    assert "No robust sets" in str(res.summary())
    with pytest.raises(ValueError, match="clusters"):
        res.conf_set("x1")
    with pytest.raises(ValueError, match="weighting matrix"):
        model(data).fit("gmm", **options)


def test_crowded_tests_say_so():
    many, few = model(sample(k=20)).fit(), model(sample())
    assert "too often" in many.test_kleibergen([1, 1]).notes[-1]
    assert not many.test_anderson_rubin([1, 1]).notes + few.fit().test_clr([1, 1]).notes
    kernel = few.fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert "too often" in kernel.test_anderson_rubin([1, 1]).notes[-1]
    cosine = few.fit(cov_type="HAC").test_anderson_rubin
    assert cosine([1, 1]).notes == ("Covariance: HAC (30 cosines).",)
    assert "too often" in cosine([1, 1], distribution="chi2").notes[-1]
    crowded = model(sample(k=30)).fit(cov_type="HAC").test_clr([1, 1])
    assert "34 cosines are many" in crowded.notes[-1]


def test_summary_says_when_instruments_are_weak():
    assert "may be weak" in str(model(sample(strength=0.05)).fit().summary())
    assert "may be weak" not in str(model(sample(strength=3)).fit().summary())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda d: model(d, 1), "not identified"),
        (lambda d: model(d, 6), "more than the 5 instruments"),
        (lambda d: model(d, "al"), "one of 'all', 'icp1'"),
        (lambda d: from_formula("y ~ [x1 ~ z1 + z2]", d, "er"), "at least 3 series"),
        (lambda d: from_formula("y ~ [x1 ~ z1]", d, subset=[True]), "subset must"),
        (lambda d: from_formula("y ~ [x1 ~ z1]", d, subset=d.w > 9), "No row"),
        (lambda d: model(d).fit().conf_set(), "pass name, one of 'x1', 'x2'"),
        (lambda d: model(d, 2.5), "k_factors must be an integer"),
        (lambda d: model(d, 2, keep="z9"), "keep names 'z9'"),
        (lambda d: model(d[:8]), "too few.*k_factors"),
        (lambda d: model(d.assign(z6=1.0), 2), "constant columns: 'z6'"),
        (lambda d: model(d.assign(z6=d.w)), "instrument themselves.*'z6'"),
        (lambda d: model(d.assign(z6=d.x1), 2), "'z6' of instruments equals 'x1'"),
        (lambda d: model(d.assign(x2=d.x1 + d.w)), "collinear: 'x2'"),
        (lambda d: model(d.assign(y=np.inf)), "infinite"),
        (lambda d: model(d, missing="none"), "missing must be"),
        (lambda d: FactorIVRegression(d.y, d[["w", "x1"]], d.z1), "endogenous must"),
        (lambda d: FactorIVRegression(d[["y", "x1"]], d.w, d.z1), "one dependent"),
        (lambda d: FactorIVRegression(d.y, d.x1, d.z1.values[1:]), "119 rows"),
        (lambda d: model(d).fit("ols"), "method must be"),
        (lambda d: model(d).fit(fuller=4), "method='fuller'"),
        (lambda d: model(d).fit(cov_type="cluster"), "groups"),
        (lambda d: model(d).fit(cov_kwds={"maxlags": 2}), "unknown keys"),
        (
            lambda d: model(d).fit(cov_type="HC0").test_clr([1, 1], statistic="lr2"),
            "lr1",
        ),
        (lambda d: from_formula("y ~ x1", d), "in brackets"),
        (lambda d: from_formula("y ~ x1 + [x1 ~ z1]", d), "'x1' as exogenous"),
        (lambda d: from_formula("y ~ [x1 ~ .]", d), "'kind', which is not numeric"),
        (lambda d: from_formula("y ~ [x1 ~ z9]", d), "z9"),
        (lambda d: from_formula("y ~ [x1 ~ z1 + z2 - z9]", d), "removes 'z9'"),
        (lambda d: from_formula("y ~ [x1 ~ 1]", d), "instruments is empty"),
    ],
)
def test_bad_input(data, build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(data)
