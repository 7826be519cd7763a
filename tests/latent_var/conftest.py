import numpy as np
import pandas as pd
import pytest

from sfvar import LatentFactorVAR
from sfvar.simulate import carlini_gagliardini
from tests.latent_var.designs import CORRELATED, LARGER


@pytest.fixture(scope="session")
def small():
    return carlini_gagliardini(3000, rng=0)


@pytest.fixture(scope="session")
def large():
    return carlini_gagliardini(3000, rng=0, **LARGER, **CORRELATED)


@pytest.fixture(scope="session")
def fitted(small):
    return LatentFactorVAR(small.endog, 1).fit(1)


@pytest.fixture(scope="session")
def fitted_large(large):
    return LatentFactorVAR(large.endog, 2).fit(2, 2)


@pytest.fixture
def volatilities(data_dir):
    rv = pd.read_csv(data_dir / "tidy/oxfordman_rv_4indices.csv", index_col="date")
    return np.log(rv.loc["2009-06":])


@pytest.fixture(scope="session")
def qmle(small):
    return LatentFactorVAR(small.endog, 1).fit(1, method="qmle")
