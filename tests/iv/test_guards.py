"""Options of the IV estimators and first stage, against other packages."""

import numpy as np
import pytest
import statsmodels.api as sm

from tests.iv.samples import blocks, model, sample

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")


@pytest.mark.parametrize("constant", [1, 4])
def test_fullers_constant_is_that_of_linearmodels(constant):
    peer = pytest.importorskip("linearmodels.iv")
    data = sample()
    theirs = peer.IVLIML(*blocks(data), fuller=constant).fit()
    ours = model(data).fit("fuller", fuller=constant)
    assert ours.kappa == pytest.approx(theirs.kappa, rel=1e-9)
    np.testing.assert_allclose(ours.params, theirs.params[ours.params.index], 1e-8)


def test_a_clustered_first_stage_has_the_pvalue_of_statsmodels():
    data = sample(k=3, g=1)
    _, w, x, z = blocks(data)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(120) % 12}}
    theirs = sm.OLS(x, w.join(z)).fit(**options).f_test(np.eye(5)[2:])
    ours = model(data).fit(**options).first_stage.table.loc["x1"]
    assert ours["fvalue"] == pytest.approx(theirs.fvalue)
    assert ours["pvalue"] == pytest.approx(theirs.pvalue, rel=1e-6, abs=0)
