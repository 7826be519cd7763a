"""Small simulated data sets, and shorthands that the structural tests share."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import sfvar
from sfvar import simulate
from sfvar.structural.draws.samples import ModelSamples
from sfvar.structural.draws.source import parse_options


def close(actual, desired, tol=1e-9):
    """Compare arrays, to `tol` times the largest entry."""
    desired = np.asarray(desired)
    assert_allclose(actual, desired, rtol=0, atol=tol * np.nanmax(abs(desired)))


def dated(frame):
    return frame.set_axis(pd.period_range("1980-01", periods=len(frame), freq="M"))


def zhong(nobs=200, n_series=30, rng=0, **design):
    """Give a dated panel with r=5 and q=3, and its instruments."""
    sim = simulate.zhong(nobs=nobs, n_series=n_series, rng=rng, **design)
    return dated(sim.endog), dated(sim.instruments)


def small_var(nobs=160, rng=0):
    """Give three series that follow a VAR(2), and three instruments for shock one."""
    random = np.random.default_rng(rng)
    shocks = random.standard_t(6, (nobs, 3))
    y = shocks @ np.array([[1, 0.4, -0.3], [0.2, 1, 0.5], [0.1, -0.3, 1]])
    first = np.array([[0.5, 0.1, 0], [-0.2, 0.4, 0.2], [0.1, 0, 0.6]])
    for t in range(2, nobs):
        y[t] += first @ y[t - 1] - 0.15 * y[t - 2]
    z = shocks[:, :1] + random.standard_normal((nobs, 3)) + 0.3 * np.roll(y, 1, axis=0)
    endog = pd.DataFrame(y + np.array([1, -2, 5]), columns=["a", "b", "c"])
    return dated(endog), dated(pd.DataFrame(z, columns=["z1", "z2", "z3"]))


def plain_var(endog, **options):
    return sfvar.FAVAR(endog, list(endog), 0, **options)


def generated(fit, size=200, **given):
    """Give the samples that the bootstrap generates from a fit."""
    source = ModelSamples(fit._fitted, parse_options(fit._fitted, given))
    return list(source.generate(np.random.default_rng(0), size))


def driven_by(sim, shocks):
    """Give a simulated panel under other shocks, with its own idiosyncratic errors."""
    factors = shocks @ sim.impact.T
    for t in range(1, len(factors)):
        factors[t] += sim.coefs[0] @ factors[t - 1]
    return sim.endog + (factors - sim.factors) @ sim.loadings.T


def monetary(nobs=300, n_series=40, rng=0, persistence=0.5):
    """Give a panel on two latent factors and ``y``, whose own impact is 0.8."""
    random = np.random.default_rng(rng)
    impact = np.array([[1, 0, 0], [0.3, 1, 0], [0.3, -0.2, 0.8]])
    factors = random.standard_normal((nobs, 3)) @ impact.T
    for t in range(1, nobs):
        factors[t] += factors[t - 1] * [0.5, 0.3, persistence]
    x = factors @ random.standard_normal((3, n_series))
    x += 0.7 * random.standard_normal(x.shape)
    frame = pd.DataFrame(x).rename(columns="x{}".format)
    return dated(frame.assign(y=factors[:, 2]))


def words(result):
    """Give a summary's text, or a figure's footnote, on one line."""
    text = result.get_supxlabel() if hasattr(result, "axes") else str(result.summary())
    return " ".join(text.split())
