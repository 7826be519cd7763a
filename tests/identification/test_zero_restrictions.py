import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sfvar
from sfvar import simulate
from sfvar.identification import FactorCholesky, LongRun, Recursive
from tests.structural.samples import close, zhong

ENDOG = zhong()[0]
MODELS = [sfvar.SFM(ENDOG, 5, 3), sfvar.FAVAR(ENDOG, "x1", 4, k_shocks=3)]


@pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning")
@given(
    st.sampled_from(MODELS),
    st.sampled_from([Recursive, LongRun]),
    st.lists(st.integers(0, 29), min_size=1, max_size=3, unique=True),
)
def test_restrictions_hold_and_later_names_do_not_move_earlier_shocks(
    model, scheme, named
):
    irf = model.fit(1, scheme(named)).irf(300)
    effects = (irf.irfs[0] if scheme is Recursive else irf.cum_effects[-1])[named]
    close(effects, np.tril(effects))
    assert (effects.diagonal() > 0).all()
    close(model.fit(1, scheme(named[:1])).irf(300).irfs, irf.irfs[..., :1])


@pytest.mark.parametrize(
    ("name", "scheme"), [("recursive", Recursive), ("long-run", LongRun)]
)
def test_estimates_converge_to_the_truth(name, scheme):
    sim = simulate.yamamoto(20_000, 150, identification=name, rng=0)
    fit = sfvar.SFM(sim.endog, 2).fit(1, scheme(["x1", "x2"]))
    close(fit.irf(5).irfs, sim.irf(5), 0.04)


def test_factor_cholesky_orders_observed_factors_last():
    fit = sfvar.FAVAR(ENDOG, ["x3", "x1"], 2).fit(1, FactorCholesky())
    close(fit.irf(0).irfs[0], fit.loadings @ np.linalg.cholesky(fit.sigma_u))
    assert fit.shock_names == ["f1", "f2", "x3", "x1"]
    with pytest.warns(sfvar.WeakIdentificationWarning, match="basis"):
        fit.irf(2, "delta")


def test_nearly_collinear_series_warn():
    endog = ENDOG.assign(twin=ENDOG["x1"] + 0.01 * ENDOG["x2"])
    with pytest.warns(sfvar.WeakIdentificationWarning, match="'twin' is nearly"):
        sfvar.SFM(endog, 4).fit(1, Recursive(["x1", "twin"]))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["x1", "x2", "x3", "x4"], "only 3 shocks"),
        (["gdp"], "gdp"),
        (["x1", "x1"], "x1"),
        ([], "at least one"),
    ],
)
def test_bad_names(names, message):
    with pytest.raises(ValueError, match=message):
        MODELS[0].fit(1, Recursive(names))
