"""Small simulated data sets, and regressions written the long way."""

import numpy as np
import pandas as pd

from sfvar import FactorIVRegression


def sample(seed=0, nobs=120, k=5, g=2, strength=0.5):
    """Heteroskedastic, with coefficients 1 on each x and 0.5 on w."""
    rng = np.random.default_rng(seed)
    z, w = rng.normal(size=(nobs, k)), rng.normal(size=nobs)
    u = rng.normal(size=nobs) * (0.6 + 0.5 * abs(z[:, 0]))
    x = strength * z @ rng.normal(size=(k, g)) + rng.normal(size=(nobs, g))
    x += (0.7 * u + 0.3 * w)[:, None]
    names = [f"x{i + 1}" for i in range(g)] + [f"z{i + 1}" for i in range(k)]
    index = pd.period_range("1980Q1", periods=nobs, freq="Q")
    frame = pd.DataFrame(np.hstack([x, z]), index, names)
    return frame.assign(y=2 + x.sum(axis=1) + 0.5 * w + u, w=w, const=1.0)


def blocks(data):
    return data["y"], data[["const", "w"]], data.filter(like="x"), data.filter(like="z")


def model(data, k_factors="all", **options):
    y, w, x, z = blocks(data)
    return FactorIVRegression(y, w.join(x), z, list(x), k_factors, **options)


def projector(a):
    return np.asarray(a) @ np.linalg.pinv(a)


def partialled(data):
    y, w, x, z = blocks(data)
    away = np.eye(len(y)) - projector(w)
    return away @ y.to_numpy(), away @ x.to_numpy(), away @ z.to_numpy()


def covariances(nobs=120):
    return [
        *((kind, None) for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
        ("HAC", {"maxlags": 3}),
        ("HAC", {"maxlags": 3, "use_correction": True}),
        ("cluster", {"groups": np.arange(nobs) % 30}),
    ]
