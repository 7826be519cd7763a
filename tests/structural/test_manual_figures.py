"""Figures on real data that the validation pages print."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import sfvar

DOCS = Path(__file__).parents[2] / "docs"


def test_variance_shares_of_bernanke_boivin_and_eliasz(data_dir):
    """The page's table holds the paper's figures, Duarte's (2020) and ours."""
    page = (DOCS / "validation_structural.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| [^|]+ \(`(\w+)`\) \| (.+) \|$", page, re.M)
    table = pd.DataFrame(
        {name: cells.split(" | ") for name, cells in rows},
        ["paper", "share", "duarte", "like duarte", "paper r2", "duarte r2", "r2"],
        dtype=float,
    ).T
    assert len(table) == 20

    about = pd.read_csv(data_dir / "tidy/bbe2005_series.csv", index_col=0)
    path = data_dir / "tidy/bbe2005_transformed.csv"
    panel = pd.read_csv(path, index_col=0, parse_dates=True)
    fit = sfvar.FAVAR(panel, "FYFF", 3, about.index[about["slow"] == 1]).fit(13)
    # He standardises, and adds the standard error of a series' regression on the
    # factors to the variance of its common part.
    parts = ((fit.irf(59).irfs / panel.std().to_numpy()[:, None]) ** 2).sum(axis=0)
    unexplained = (1 - fit.rsquared).clip(lower=0)
    noise = np.sqrt(unexplained * (len(panel) - 1) / (len(panel) - 5))
    ours = pd.DataFrame(
        {
            "share": fit.fevd(60, idiosyncratic=True).shares[-1, :, 3],
            "like duarte": parts[:, 3] / (parts.sum(axis=1) + noise),
            "r2": fit.rsquared,
        }
    ).loc[table.index]

    assert_allclose(ours, table[ours.columns], rtol=0, atol=0.0005)
    assert_allclose(ours["like duarte"], table["duarte"], rtol=0, atol=0.001)
    assert_allclose(ours["r2"], table["duarte r2"], rtol=0, atol=0.001)
    assert round(fit.rsquared["LEHCC"], 3) == table.loc["LEHM", "paper r2"]
