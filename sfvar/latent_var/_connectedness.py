"""Forecast variance, split between spillovers and common factors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sfvar.base.display.tables import Report, Reportable, fixed
from sfvar.latent_var._responses import trace
from sfvar.latent_var.parameters import LatentParameters


class Connectedness(Reportable):
    """
    Shares of each series' forecast variance, as fractions.

    Attributes
    ----------
    table : DataFrame
        A row per series, with the columns ``own`` (its own errors), ``spillovers``
        (the other series' errors) and ``factors``, which add up to one.
    pairwise : DataFrame
        The share of each row's variance that is due to each column's errors. Its
        diagonal is ``own``, and the rest of a row adds up to ``spillovers``.
    total : Series
        The means of the columns of `table`.
    periods : int
        How many steps ahead the forecast is.
    """

    def __init__(
        self,
        params: LatentParameters,
        names: Sequence[str],
        periods: int,
        method: str,
        notes: Sequence[str] = (),
    ) -> None:
        n, k = params.loadings.shape
        paths = trace(params, np.eye(n + k), periods - 1)
        direct, common, sigma = paths[..., :n], paths[..., n:], params.sigma_u
        by_errors = np.einsum("hij,hij->i", direct @ sigma, direct)
        by_factors = np.einsum("hij,hij->i", common @ params.sigma_v, common)
        share = by_errors / (by_errors + by_factors)
        if method == "cholesky":
            impact = np.linalg.cholesky(sigma)
        else:
            impact = sigma / np.sqrt(np.diag(sigma))
        pairs = np.sum((direct @ impact) ** 2, axis=0)
        pairs *= (share / pairs.sum(axis=1))[:, None]
        own, labels = np.diag(pairs), list(names)
        self.pairwise = pd.DataFrame(pairs, labels, labels)
        self.table = pd.DataFrame(
            {"own": own, "spillovers": share - own, "factors": 1 - share}, labels
        )
        self.total, self.periods, self._method = self.table.mean(), periods, method
        # The summary does not follow a user's changes to the public frames.
        self._shown = self.table.copy(), self.pairwise.copy()
        self._notes = list(notes)

    def _report(self) -> Report:
        table, pairwise = self._shown
        sent = pairwise.sum() - table["own"]
        flows = pd.DataFrame({"to others": sent, "net": sent - table.spillovers})
        tables = [
            ("By source", pd.concat([table, flows], axis=1)),
            ("Share of each row's variance due to each column's errors", pairwise),
        ]
        how = (
            "by a Cholesky factor, in the order of the series"
            if self._method == "cholesky"
            else "by generalized impulses, rescaled to add up"
        )
        return Report(
            f"Connectedness: percent of {self.periods}-step forecast variance",
            [(f"Mean {name}", fixed(100 * v, 1)) for name, v in table.mean().items()],
            [(title, (100 * t).map(fixed, decimals=1)) for title, t in tables],
            [
                "The forecast knows the past of the series and of the factors. The "
                f"errors' part is divided among the series {how}; correlation between "
                "errors at the same date therefore counts as a spillover.",
                *self._notes,
            ],
        )
