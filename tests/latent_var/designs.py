import warnings

import numpy as np

from sfvar import LatentFactorVAR
from sfvar.latent_var._statespace import Likelihood, balanced
from sfvar.latent_var.parameters import LatentParameters

LARGER = {
    "loadings": [[0.8, 0.5], [-0.8, -0.8], [1, 0], [0, 1]],
    "coefs": [
        [[0, 0, 0, -0.2], [0, 0, 0, 0], [0.5, 0, 0, -0.2], [0.5, 0, 0, 0]],
        [[-0.5, 0, 0, 0], [0, -0.5, -0.6, -0.7], [0, 0, 0.8, 0.6], [0, 0, -0.1, 0.5]],
    ],
    "factor_coefs": [[[0.6, 0.1], [0, -0.5]], [[-0.6, 0], [0.1, -0.5]]],
}
CORRELATED = {
    "sigma_u": np.diag([0.5, 1.0, 0.7, 0.8]) + 0.2,
    "sigma_v": [[1.5, 0.4], [0.4, 1.0]],
}


def true_params(sample):
    k = len(sample.sigma_v)
    blocks = sample.loadings[:-k], *map(np.hstack, (sample.coefs, sample.factor_coefs))
    return np.concatenate([block.ravel() for block in blocks])


def true_matrices(sample):
    return LatentParameters(
        *(getattr(sample, name) for name in LatentParameters._fields)
    )


def llf_from(params, res):
    """The maximum that one climb from `params` reaches on the data of `res`."""
    scale = res._fit.scale
    likelihood = Likelihood(res._detrended("") / scale, balanced(params, scale)[0])
    return likelihood.maximize(1000).llf - res.nobs * np.log(scale).sum()


def quiet_fit(endog, k, *args, model=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return LatentFactorVAR(endog, k, **(model or {})).fit(*args, **options)
