"""The HAC tests that use a cosine variance, against their formulas and their size."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from sfvar.iv.weak._conditional import conditional_pvalue
from tests.iv.samples import model, partialled, sample
from tests.iv.test_model import reloaded


def waves(scores, count):
    dates = (np.arange(len(scores)) + 0.5) / len(scores)
    cosines = np.cos(np.pi * np.outer(np.arange(1, count + 1), dates))
    return np.sqrt(2 / count) * cosines @ scores


@pytest.mark.parametrize(
    ("nobs", "kwds", "count", "holes"),
    [
        (90, None, 22, 0),
        (90, None, 20, 10),
        (1000, None, 150, 0),
        (20, None, 9, 0),
        (90, {"cosines": 15, "maxlags": 2}, 15, 0),
    ],
)
def test_statistics_are_their_formulas(nobs, kwds, count, holes):
    data = sample(nobs=nobs, g=1, strength=0.3)
    data.iloc[5 : 5 + holes, 0] = np.nan
    res = model(data, missing="drop").fit(cov_type="HAC", cov_kwds=kwds)
    y, x, z = partialled(data.dropna())
    u = y - 0.7 * x[:, 0]
    free = np.sqrt((len(y) - 1) / (len(y) - 2))  # for the control beside the constant
    f, q = free * waves(z * u[:, None], count), free * waves(z * x, count)
    g, weight, link = z.T @ u, linalg.inv(f.T @ f), q.T @ f
    d = z.T @ x[:, 0] - link @ weight @ g
    s, k = g @ weight @ g, (g @ weight @ d) ** 2 / (d @ weight @ d)
    ar, score, left = res.test_anderson_rubin(0.7), res.test_kleibergen(0.7), count - 4
    assert (ar.df, score.df) == ((5, left), (1, left))
    assert_allclose(ar.statistic, s * left / (5 * count))
    assert_allclose(score.statistic, k * left / (count + s - k))
    for test in (ar, score):
        assert_allclose(test.pvalue, stats.f.sf(test.statistic, *test.df))
    if count < 10:  # the Jacobian's conditional variance is singular
        return
    rank = d @ linalg.solve(q.T @ q - link @ weight @ link.T, d)
    rank *= (count - 11) / (count + s)
    j = stats.chi2.isf(stats.f.sf((s - k) * (count - 3) / (4 * count), 4, count - 3), 4)
    s = j + stats.chi2.isf(score.pvalue, 1)
    lr = (s - rank + np.sqrt((s + rank) ** 2 - 4 * j * rank)) / 2
    pvalue = conditional_pvalue(np.array([lr]), np.array([[rank]]), 1, 4)[0]
    clr = res.test_clr(0.7)
    assert_allclose([clr.statistic, clr.pvalue], [lr, pvalue], rtol=1e-6)


def test_a_kernel_or_lags_turn_the_cosines_off_and_move_no_estimate():
    built = model(sample())
    usual = built.fit("gmm", cov_type="HAC")
    for kwds in ({"kernel": "bartlett"}, {"maxlags": 4}):
        kernel = built.fit("gmm", cov_type="HAC", cov_kwds=kwds)
        assert kernel.test_anderson_rubin([1, 1]).distribution == "chi2(5)"
        assert_allclose([kernel.params, kernel.bse], [usual.params, usual.bse], 0)
    again = built.fit(cov_type="HAC", cov_kwds=usual.cov_kwds)
    pvalue = usual.test_clr({"x1": 1}).pvalue
    for other in (again, reloaded(usual, remove_data=True)):
        assert other.test_clr({"x1": 1}).pvalue == pvalue


def test_three_tests_coincide_when_exactly_identified():
    res = model(sample(), 2).fit(cov_type="HAC")
    for value in ([1, 1], {"x1": 0.5}):
        ar = res.test_anderson_rubin(value)
        for other in (res.test_kleibergen(value), res.test_clr(value)):
            assert other.df == ar.df
            assert_allclose([other.statistic, other.pvalue], [ar.statistic, ar.pvalue])


def test_too_few_cosines_give_no_number():
    with pytest.raises(ValueError, match=r"cosines.*at least 5"):
        model(sample()).fit(cov_type="HAC", cov_kwds={"cosines": 4})
    res = model(sample()).fit(cov_type="HAC", cov_kwds={"cosines": 5})
    assert "5 cosines cannot" in res.test_clr({"x1": 1, "w": 0}).reason


@pytest.mark.parametrize("test", ["ar", "k", "clr"])
def test_units_and_constants_change_no_set(test):
    data = sample(g=1)
    moved = data.assign(y=1e-4 * (data.y + 50), x1=1e5 * (data.x1 - 9), z2=data.z2 + 99)
    one, two = (model(d).fit(cov_type="HAC").conf_set(test=test) for d in (data, moved))
    assert_allclose(1e9 * np.array(two.intervals), one.intervals, rtol=1e-6)


def test_the_summary_names_a_clr_piece_that_ar_rejects(data_dir, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "docs" / "replication")
    script = import_module("phillips_curve")
    fits = script.fits(data_dir / script.FRED_QD[0])
    res = next(res for label, res in fits if label == "1962-84, gap, HAC")
    found = res.conf_set("future", "clr")
    assert "rejects all of" in found.notes[0]
    assert "future, conditional LR: The Anderson" in str(res.summary("future"))
    far = max(np.clip(np.ravel(found.intervals), -1e6, 1e6), key=abs)
    assert res.test_anderson_rubin({"future": far}).pvalue < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0, 0.5])
def test_size_with_six_instruments_and_90_dates(rho, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "docs" / "replication")
    script, found = import_module("kapetanios_hac"), []
    for seed in range(2000):
        built = script.draw(np.random.default_rng(seed), 90, 6, 1, rho, 0.05, "")
        found.append(script.rejects(built.fit(cov_type="HAC"), 1))
    sizes = np.mean(found, axis=0)
    print(f"\nAR({rho}): AR, K, CLR reject {sizes}")
    assert ((sizes > 0.03) & (sizes < 0.07)).all()
