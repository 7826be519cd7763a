"""The robust covariance of a sum of scores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from sfvar._limits import check_count, check_flag
from sfvar._typing import Array
from sfvar.base.covariance import Covariance, parse_covariance
from sfvar.data.dates import align, check_index, format_date
from sfvar.data.frames import to_pandas
from sfvar.iv._inputs import IVInputs, KeptRows
from sfvar.numerics.longrun import long_run_cov

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster")
_EXTRA_KEYS = {
    "hac": ("cosines",),
    "cluster": ("groups", "use_correction", "df_correction"),
}


@dataclass(eq=False)
class Sandwich:
    """
    A choice of covariance, tied to the rows of a sample.

    Parameters
    ----------
    covariance : Covariance
        The estimator.
    rows : ndarray
        Each observation's position in time, which may skip some.
    groups : ndarray or None
        Each observation's cluster, counted from zero.
    cosines : int
        The terms of `cosine_meat`; 0 if the weak-instrument tests use `meat`.
    labels : Index, optional
        What the user calls each cluster.
    df_correction : bool
        Whether tests take their degrees of freedom from the number of clusters.
    """

    covariance: Covariance
    rows: Array
    groups: Array | None = None
    cosines: int = 0
    labels: pd.Index | None = None
    df_correction: bool = False

    def __post_init__(self) -> None:
        self.n_groups = None if self.groups is None else int(self.groups.max()) + 1
        self.dates = self.rows - self.rows[0]
        self.weights = self.covariance.weights(int(self.dates[-1]) + 1)

    def meat(self, scores: Array) -> Array:
        """Estimate the covariance of the scores' sum, with no correction."""
        slots = self.dates if self.groups is None else self.groups
        gaps = len(self.weights) > 1 and slots[-1] >= len(slots)
        if self.groups is not None or gaps:
            summed = np.zeros((slots.max() + 1, scores.shape[1]))
            np.add.at(summed, slots, scores)
            scores = summed
        return long_run_cov(scores, self.weights)

    def cosine_meat(self, scores: Array) -> Array:
        """
        Estimate the same covariance from the scores' slowest cosine waves.

        This is the equal-weighted cosine estimator (Lazarus, Lewis, Stock and Watson,
        2018). Gaps are closed up: that leaves the sum and its variance as they are,
        and keeps the waves orthogonal, on which the F distribution rests.
        """
        waves = fft.dct(scores, axis=0, norm="ortho")[1 : 1 + self.cosines]
        return waves.T @ waves * (len(scores) / self.cosines)

    def inflation(self, basis: Array) -> Array:
        """Give what scales each residual of a regression on orthonormal `basis`."""
        (n, k), kind = basis.shape, self.covariance.kind
        if kind in ("HC2", "HC3"):
            left = 1 - np.einsum("ti,ti->t", basis, basis)
            # A row that is fitted exactly has no residual to inflate.
            left = np.where(left > 1e-10, left, np.inf)
            return left ** (-0.5 if kind == "HC2" else -1.0)
        factor = n / (n - k) if self.covariance.corrected else 1.0
        if self.n_groups is not None and self.covariance.corrected:
            factor = self.n_groups / (self.n_groups - 1) * (n - 1) / (n - k)
        return np.full(n, np.sqrt(factor))


def _group_codes(groups: Any, sample: KeptRows) -> tuple[Array, pd.Index]:
    if (converted := to_pandas(groups)) is not groups:
        groups = converted.to_numpy().squeeze()
    if isinstance(groups, pd.DataFrame) and groups.shape[1] == 1:
        groups = groups.iloc[:, 0]
    if np.ndim(groups) != 1:
        raise ValueError(
            "cov_type='cluster' needs cov_kwds={'groups': labels}, with one label for "
            "each row, such as data['state']. Two-way clustering is not available."
        )
    source, used = sample.source, sample.source[sample.rows]
    if isinstance(groups, pd.Series) and not groups.index.equals(used):
        joined = align(groups.to_frame(), source, "cov_kwds['groups']")
        groups = joined.iloc[:, 0]
    codes, labels = pd.factorize(pd.Series(groups))
    if len(codes) not in (len(source), len(used)):
        raise ValueError(
            f"cov_kwds['groups'] has {len(codes)} labels and the data have "
            f"{len(source)} rows; give one label for each row."
        )
    codes = codes[sample.rows] if len(codes) == len(source) else codes
    if codes.min() < 0:
        raise ValueError(
            f"cov_kwds['groups'] is missing at {format_date(used[codes.argmin()])}. "
            "Give that row a label, or drop it from the data."
        )
    present, codes = np.unique(codes, return_inverse=True)
    if codes.max() == 0:
        raise ValueError("cov_kwds['groups'] has one cluster; at least two are needed.")
    return codes, labels[present]


def usual_cosines(nobs: int) -> int:
    """Take T / 4 cosines, and fewer past T = 216, so that the bias dies out."""
    return int(min(nobs / 4, 1.5 * nobs ** (2 / 3) + 1e-9))


def _count_cosines(kwds: Mapping[str, Any], inputs: IVInputs) -> int:
    nobs, k = inputs.sample.nobs, len(inputs.instruments.names)
    if kwds.get("cosines") is not None:
        return check_count(kwds["cosines"], "cov_kwds['cosines']", k, nobs - 1)
    if kwds.get("maxlags") is not None or "kernel" in kwds:
        return 0
    # With k + 4, the F distribution of the AR test has a variance.
    return min(max(usual_cosines(nobs), k + 4), nobs - 1)


def choose_sandwich(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, inputs: IVInputs
) -> Sandwich:
    """Check `cov_type` and `cov_kwds` against the sample."""
    sample, kwds = inputs.sample, cov_kwds or {}
    extra = _EXTRA_KEYS.get(str(cov_type).lower(), ())
    covariance = parse_covariance(cov_type, cov_kwds, sample.nobs, COV_TYPES, extra)
    if covariance.kind == "HAC":
        check_index(sample.source, "the data of a HAC fit")
        return Sandwich(covariance, sample.rows, cosines=_count_cosines(kwds, inputs))
    if covariance.kind != "cluster":
        return Sandwich(covariance, sample.rows)
    corrected, df_correction = (
        check_flag(kwds.get(key, True), f"cov_kwds[{key!r}]")
        for key in ("use_correction", "df_correction")
    )
    groups, labels = _group_codes(kwds.get("groups"), sample)
    covariance = Covariance("cluster", use_correction=corrected)
    return Sandwich(covariance, sample.rows, groups, 0, labels, df_correction)
