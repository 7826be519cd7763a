"""The estimated distributions of independent shocks, and tests of their normality."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.stattools import jarque_bera

from sfvar._typing import Array
from sfvar.base.display.tables import Report, Reportable, fixed
from sfvar.identification.form import ReducedForm
from sfvar.identification.independent.student import maximize, normal_llf


class ShockDistributions(Reportable):
    """
    The Student-t distributions of the shocks of `NonGaussian`.

    Attributes
    ----------
    table : DataFrame
        A row per shock. ``df`` are its degrees of freedom, between 2 and 1000, and
        ``scale`` is the standard deviation of its fitted distribution, in units of the
        shock. ``lr`` is the likelihood ratio statistic of the normal against the t
        distribution, and ``pvalue`` is from an equal mixture of zero and chi2(1).
        ``skewness`` and ``kurtosis`` enter the Jarque-Bera test, whose p-value is
        ``jb_pvalue``. Both tests take the shocks as data.
    llf, llf_normal : float
        The log-likelihood of the VAR's residuals with t shocks, and with normal ones.
        With fewer shocks than factors, they are those of the q orthonormal innovations.
    correlations : DataFrame
        The shocks' sample correlations, which the likelihood does not force to zero.
    """

    def __init__(self, form: ReducedForm, rotation: Array, names: list[str]) -> None:
        shocks = form.innovations @ np.linalg.inv(rotation).T
        # At the joint maximum, each shock's own parameters are at their maximum too.
        columns = shocks.T[:, :, None]
        fits = [maximize(column, np.eye(1)) for column in columns]
        weights, df, llf = (np.ravel(part) for part in zip(*fits, strict=True))
        lr = np.maximum(2 * (llf - [normal_llf(column) for column in columns]), 0)
        with np.errstate(divide="ignore"):
            scale = np.sqrt(df / (df - 2)) / abs(weights)
        _, jb_pvalue, skewness, kurtosis = jarque_bera(shocks)
        self.table = pd.DataFrame(
            {
                "df": df,
                "scale": scale,
                "lr": lr,
                "pvalue": np.where(lr > 0, special.chdtrc(1, lr) / 2, 1),
                "skewness": skewness,
                "kurtosis": kurtosis,
                "jb_pvalue": jb_pvalue,
            },
            pd.Index(names, name="shock"),
        )
        square = len(form.impact) == form.k_shocks
        impact = form.impact @ rotation if square else rotation
        jacobian = len(shocks) * np.linalg.slogdet(impact)[1]
        self.llf = float(llf.sum() - jacobian)
        self.llf_normal = float(normal_llf(shocks) - jacobian)
        self.correlations = pd.DataFrame(shocks, columns=names).corr()

    def _report(self) -> Report:
        heads = ["df", "scale", "LR", "P>LR", "skewness", "kurtosis", "P>JB"]
        cells = self.table.map(fixed).set_axis(heads, axis=1).rename_axis(None)
        largest = abs(np.triu(self.correlations, 1)).max()
        notes = [
            f"The log-likelihood is {self.llf:.4f} with t shocks, and "
            f"{self.llf_normal:.4f} with normal ones. The largest correlation between "
            f"two shocks is {largest:.2f} in size.",
            "LR tests a shock's normality against the t distribution, and JB "
            "(Jarque-Bera) against any skewness or kurtosis. The scale is the fitted "
            "distribution's standard deviation, in units of the shock.",
        ]
        tables = [("Student-t distributions of the shocks", cells)]
        return Report("Independent shocks", tables=tables, notes=notes)
