"""k-class and GMM estimates, their covariance and the overidentification statistic."""

from __future__ import annotations

from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.records import data_field, record
from sfvar.data.frames import has_constant
from sfvar.iv._inputs import IVInputs
from sfvar.iv._reduced import (
    CanonicalForm,
    IVReducedForm,
    instrument_basis,
    reduced_form,
)
from sfvar.iv._sandwich import Sandwich
from sfvar.iv._saved_terms import if_plain
from sfvar.numerics.longrun import is_definite

METHODS = {"2sls": "2SLS", "liml": "LIML", "fuller": "Fuller", "gmm": "two-step GMM"}


@record("iv.fit")
class IVFit:
    """The estimates; `overid` is NaN where that statistic does not exist."""

    method: str
    kappa: float | None
    params: Array
    cov: Array
    covariance: Covariance
    groups: Array | None = data_field()
    n_groups: int | None
    df_inference: int
    reduced: IVReducedForm
    overid: float
    rsquared: float
    has_constant: bool
    group_labels: pd.Index | None = field(default=None, metadata={"data": True})

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """The `cov_kwds` that give this fit, with the defaults filled in."""
        if self.n_groups is None:
            cosines = self.reduced.cosines
            return self.covariance.kwds | ({"cosines": cosines} if cosines else {})
        groups = None if self.groups is None else self.groups.copy()
        if self.group_labels is not None:
            groups = self.group_labels.to_numpy()[self.groups]
        return {
            "groups": groups,
            "use_correction": self.covariance.use_correction,
            "df_correction": self.df_inference == self.n_groups - 1,
        }

    @property
    def ssr(self) -> float:
        """The sum of squared residuals: what the instruments explain, and the rest."""
        reduced, b = self.reduced, np.append(1, -self.params)
        random = b[[0, *(1 + i for i in reduced.endogenous)]]
        return float(np.sum(np.append(reduced.coefs @ b, reduced.root @ random) ** 2))

    @property
    def normalized_cov(self) -> Array:
        """The inverse of X'(I - kappa M)X; GMM gives that of 2SLS."""
        reduced = self.reduced
        back = np.linalg.inv(np.linalg.qr(reduced.coefs[:, 1:], "r"))
        unexplained = reduced.root[:, 1:] @ back[list(reduced.endogenous)]
        excess = 0 if self.kappa is None else self.kappa - 1
        inner = np.eye(len(back)) - excess * unexplained.T @ unexplained
        return back @ np.linalg.solve(inner, back.T)


def _kappa(method: str, fuller: float, reduced: IVReducedForm) -> float:
    if method in ("2sls", "gmm"):
        return 1.0
    least = CanonicalForm(reduced, reduced.endogenous).roots[0]
    return float(1 + (least - (fuller if method == "fuller" else 0)) / reduced.dof)


def estimate(inputs: IVInputs, method: str, fuller: float, sandwich: Sandwich) -> IVFit:
    """Fit the regression."""
    y, x = inputs.endog[:, 0], inputs.exog
    (n, width), robust = x.shape, sandwich.covariance.kind != "nonrobust"
    basis = instrument_basis(inputs)
    reduced = reduced_form(inputs, basis, sandwich)
    turn, upper = np.linalg.qr(reduced.coefs[:, 1:], "complete")
    if (abs(np.diag(upper)) < 1e-11 * np.linalg.norm(x, axis=0)).any():
        raise ValueError(
            "The model is not identified: the instruments explain nothing of some "
            "combination of the endogenous regressors. Add instruments or factors."
        )
    # In these coordinates the first-stage fitted values are orthonormal, and
    # `spare` spans the instruments that estimation does not use up.
    back = linalg.solve_triangular(upper[:width], np.eye(width))
    fitted, spare = basis @ turn[:, :width], basis @ turn[:, width:]
    unexplained = x @ back - fitted
    kappa = _kappa(method, fuller, reduced)
    bread = np.linalg.inv(np.eye(width) - (kappa - 1) * unexplained.T @ unexplained)
    params = back @ bread @ ((fitted - (kappa - 1) * unexplained).T @ y)
    resid, influence, overid = y - x @ params, fitted @ bread, np.nan
    surplus = spare.shape[1]
    if surplus and not robust:
        overid = n * np.sum((resid @ basis) ** 2) / (resid @ resid)
    elif surplus:
        first_step = y - x @ (back @ (y @ fitted))
        moments = sandwich.meat(np.hstack([fitted, spare]) * first_step[:, None])
        inner = moments[width:, width:]
        if is_definite(inner) and (sandwich.n_groups or n) > surplus:
            overid = (y @ spare) @ np.linalg.solve(inner, y @ spare)
            if method == "gmm":
                influence -= spare @ np.linalg.solve(inner, moments[width:, :width])
                params = back @ (y @ influence)
                resid = y - x @ params
        elif method == "gmm":
            raise ValueError(
                "GMM has no weighting matrix: the covariance of the moments is not "
                "positive definite. Use fewer instruments or factors than clusters, "
                "the Bartlett kernel, or method='2sls'."
            )
    if robust:
        cov = sandwich.meat(influence * (resid * sandwich.inflation(fitted))[:, None])
    else:
        cov = bread * (resid @ resid / (n - width))
    clusters, constant = sandwich.n_groups, has_constant(x)
    total = y - y.mean() if constant else y
    return IVFit(
        method=method,
        kappa=None if method == "gmm" else kappa,
        params=params,
        cov=back @ cov @ back.T,
        covariance=sandwich.covariance,
        groups=sandwich.groups,
        n_groups=clusters,
        df_inference=clusters - 1 if clusters and sandwich.df_correction else n - width,
        reduced=reduced,
        overid=float(overid),
        rsquared=float(1 - resid @ resid / (total @ total)),
        has_constant=constant,
        group_labels=if_plain(sandwich.labels),
    )
