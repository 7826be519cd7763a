import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS

import sfvar
from tests.structural import literal
from tests.structural.samples import close, zhong


def moving_averages(nobs=600):
    """One shock u. The series a is u + 2 u(-1), and b is u + u(-1) / 2."""
    rng = np.random.default_rng(0)
    u, loadings = rng.normal(size=nobs + 1), rng.normal(size=(40, 2))
    loadings[:2] = [[1, 2], [1, 0.5]]
    x = np.column_stack([u[1:], u[:-1]]) @ loadings.T + 0.3 * rng.normal(
        size=(nobs, 40)
    )
    return pd.DataFrame(x).rename(columns=str).rename(columns={"0": "a", "1": "b"})


@pytest.mark.parametrize("resample", ["series", "panel"])
def test_fundamentalness_of_a_moving_average(resample):
    fit = sfvar.SFM(moving_averages(), 2, 1, "factor").fit(1)
    a, b = (
        fit.test_fundamentalness(s, reps=60, rng=0, resample=resample) for s in "ab"
    )
    assert a.roots[0] == pytest.approx(-0.5, abs=0.05) and a.pvalue == 0
    assert b.roots[0] == pytest.approx(-2, abs=0.2) and b.pvalue == 1
    assert sum(bar.get_height() for bar in a.plot().axes[0].patches) == 60


def test_roots_make_the_responses_singular():
    fit = sfvar.SFM(zhong()[0], 5, 3).fit(2)
    test = fit.test_fundamentalness(["x1", "x2", "x3"], reps=0)
    assert len(test.roots) == 4
    loadings = fit.loadings.to_numpy()
    impact = np.linalg.lstsq(loadings, fit.irf(0).irfs[0])[0]
    for z in test.roots:
        polynomial = np.eye(5) - z * fit.coefs[0] - z**2 * fit.coefs[1]
        spread = np.linalg.svd(loadings[:3] @ np.linalg.solve(polynomial, impact))[1]
        assert spread[-1] < 1e-9 * spread[0]
    with pytest.raises(ValueError, match="as many series"):
        fit.test_fundamentalness(["x1"])


def test_granger_causality_is_a_score_test():
    endog = zhong()[0]
    model, y = sfvar.SFM(endog, 3), endog[["x2"]].to_numpy()
    fit = model.fit(2, cov_type="nonrobust")
    kept, added = literal.lags_of(y, 2), fit.factors.to_numpy()[1:-1]
    small, large = (OLS(y[2:], x).fit() for x in (kept, np.hstack([kept, added])))
    close(
        fit.test_granger("x2").statistic, small.df_resid * (1 - large.ssr / small.ssr)
    )
    # Wooldridge's robust form: regress ones on the scores.
    scores = small.resid[:, None] * (added - kept @ literal.ols(kept, added))
    test = model.fit(2).test_granger("x2")
    close([test.statistic, test.df], [198 - OLS(np.ones(198), scores).fit().ssr, 3])
