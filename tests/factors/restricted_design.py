"""A panel with a tied factor, a global one, two blocks and an observed factor."""

import numpy as np
import pandas as pd


def restricted_panel(nobs=120, width=30, seed=0, noise=0.6, observed=False):
    """Give the panel, its ties and blocks, and the true factors and loadings."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(nobs, 5)) @ (np.eye(5) + 0.2)
    for t in range(1, nobs):
        factors[t] += 0.5 * factors[t - 1]
    loadings, half = rng.normal(0.5, 1, (width, 5)), width // 2
    loadings[half:, 2] = loadings[:half, 3] = loadings[-4:, 3] = 0
    loadings[:, 4] *= observed
    loadings[:3] = [1, 0, 0, 0, 0]
    x = factors @ loadings.T + noise * rng.normal(size=(nobs, width))
    names = [f"x{i}" for i in range(width)]
    dates = pd.period_range("1990-01", periods=nobs, freq="M")
    x = pd.DataFrame(x + rng.normal(0, 5, width), dates, names)
    if observed:
        x["rate"] = factors[:, 4] + 3
    restrictions = {
        "ties": {"oil": names[:3]},
        "blocks": {"real": names[3:half], "prices": names[half:-4]},
    }
    return x, restrictions, factors, loadings


def with_holes(x, seed=0):
    """Add scattered holes, a late start of a tied series, and a ragged end."""
    holes = np.random.default_rng(seed).random(x.shape) < 0.04
    holes[:20, 1] = holes[-2:, 5:9] = True
    return x.mask(holes & (x.columns != "rate"))


def assert_restricted(loadings, width=30):
    """Check the imposed loadings exactly, in (..., N, r)."""
    loadings, half = np.asarray(loadings), width // 2
    assert (loadings[..., :3, 0] == 1).all()
    assert (loadings[..., :3, 1:] == 0).all()
    assert (loadings[..., half:, 2] == 0).all()
    assert (loadings[..., :half, 3] == 0).all()
    assert (loadings[..., width - 4 :, 3] == 0).all()
    assert (loadings[..., 3:half, :3] != 0).all()
