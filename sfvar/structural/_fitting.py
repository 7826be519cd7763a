"""Fitting a structural model: the checks, the warnings and the record it leaves."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sfvar._limits import check_cells, check_choice, check_count
from sfvar._typing import Array
from sfvar._warnings import (
    DataWarning,
    UnstableVARWarning,
    warn,
)
from sfvar.base.completion import check_completion
from sfvar.base.covariance import parse_covariance
from sfvar.base.dimension import choose_k_shocks
from sfvar.base.influence import check_dominance, check_sample
from sfvar.base.panel import Panel
from sfvar.data.frames import check_full_rank, has_constant, listing
from sfvar.identification.scheme import Scheme
from sfvar.numerics import var
from sfvar.structural._identify import identify, identify_by_instruments
from sfvar.structural._procedure import Procedure
from sfvar.structural._records import (
    StructuralFit,
)
from sfvar.structural.reduced.components import ComponentsEstimator
from sfvar.structural.reduced.estimate import (
    ExtractedFactors,
    ReducedFormEstimate,
)
from sfvar.structural.reduced.gls import by_gls
from sfvar.structural.reduced.lags import (
    LAG_CRITERIA,
    explain_singular,
    factor_names,
    fixed_terms,
    lag_criteria,
    regressor_names,
    used_rows,
)
from sfvar.structural.reduced.prior import Minnesota
from sfvar.structural.reduced.shrinkage import ShrinkageEstimator, shrink


def _estimator(
    panel: Panel, lags: int, trend: str, k_shocks: int
) -> ComponentsEstimator:
    spec = panel.spec
    return ComponentsEstimator(
        spec.k_factors,
        k_shocks,
        spec.shock_method,
        lags,
        trend,
        panel.standardize,
        panel.factor_series,
        spec.observed,
        spec.slow,
        panel.used if panel.integrated else None,
    )


def start(
    panel: Panel, maxlags: int, trend: str, prior: Minnesota | None = None
) -> tuple[ComponentsEstimator, Array, ExtractedFactors, tuple[str, ...]]:
    """Check that `maxlags` lags can be estimated; find the factors and EM's caveats."""
    trend = check_choice(trend, "trend", tuple(var.TRENDS))
    if panel.integrated and panel.exog_names and trend in ("n", "c"):
        trend = "ct"  # the factors have lost their linear trend, and controls have not
    lags, fixed = check_count(maxlags, "maxlags", 1), fixed_terms(panel, trend)
    width = panel.spec.k_factors + len(panel.spec.observed)
    if not isinstance(prior, Minnesota | None):
        raise TypeError(f"prior must be sfvar.Minnesota() or None, not {prior!r}.")

    def fits(p: int) -> bool:
        free = p if prior is None else 1  # a prior stands in for the other lags' dates
        rows = len(used_rows(panel, p).equations)
        return rows > fixed.shape[1] + width * (free + 1) + 2 * (prior is not None)

    if lags >= len(fixed) or not fits(lags):
        most = next(p for p in range(1, len(fixed) + 1) if not fits(p)) - 1
        raise ValueError(
            f"maxlags={lags} is too many lags: {len(panel.used)} dates allow at most "
            f"{most} in a VAR of {width} factors. Lower maxlags or k_factors."
        )
    check_cells(4 * (width * lags) ** 2, "That VAR", "lower maxlags")
    estimator = _estimator(panel, lags, trend, width)
    try:
        found = estimator.find_factors(
            panel.endog, None if panel.excluded is None else panel.used
        )
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"k_factors={estimator.k_factors} is too many factors for these series: "
            f"{error}. Lower k_factors, or drop series that others add up to."
        ) from None
    caveats: list[str] = []
    included = panel.stationary.included
    for columns, done in estimator.completions(found):
        caveats = caveats or check_completion(
            included, included.endog[:, columns], done, columns
        )
    caveats = panel.exclusion_notes() + caveats
    if panel.exog_names:
        what = "The trend and the columns of exog"
        what += "" if panel.excluded is None else ", without the excluded dates,"
        names = regressor_names(panel, estimator)[: fixed.shape[1]]
        check_full_rank(fixed[used_rows(panel, lags).explained], names, what)
    return estimator, fixed, found, tuple(caveats)


def _shrunk(
    panel: Panel,
    estimator: ComponentsEstimator,
    fixed: Array,
    found: ExtractedFactors,
    prior: Minnesota,
    rows: Array,
) -> ShrinkageEstimator:
    values = found.values
    try:
        # A prior would hide that the first lags determine a factor exactly.
        both = np.hstack([var.lagged(values, 1, fixed), values[1:]])[rows - 1]
        if both[:, var.independent_columns(both)].shape != both.shape:
            raise np.linalg.LinAlgError("a factor has no innovation")
        return shrink(estimator, prior, factor_names(panel), values, fixed, rows)
    except np.linalg.LinAlgError:
        raise explain_singular(
            panel, replace(estimator, lags=1), fixed, found
        ) from None


def prior_criteria(
    panel: Panel,
    estimator: ComponentsEstimator,
    fixed: Array,
    found: ExtractedFactors,
    prior: Minnesota,
) -> dict[str, Array]:
    """Give minus the log marginal likelihood of 1 to ``estimator.lags`` lags."""
    rows = used_rows(panel, estimator.lags).explained
    each = (replace(estimator, lags=p + 1) for p in range(estimator.lags))
    fits = [_shrunk(panel, own, fixed, found, prior, rows) for own in each]
    return {"ml": -np.array([fit.log_ml for fit in fits])}


def _choose_lags(
    panel: Panel,
    estimator: ComponentsEstimator,
    fixed: Array,
    found: ExtractedFactors,
    prior: Minnesota | None,
    ic: str,
) -> tuple[str, int]:
    """Check the criterion `ic`, and give the lags that it chooses."""
    if prior is None:
        ic = check_choice(ic, "ic", LAG_CRITERIA)
        criteria = lag_criteria(panel, estimator, fixed, found)
    else:
        ic = check_choice(ic, "Under a prior, ic", ("ml",))
        criteria = prior_criteria(panel, estimator, fixed, found, prior)
    return ic, int(criteria[ic].argmin()) + 1


def _count_shocks(panel: Panel, lags: int) -> int:
    spec = panel.spec
    observed = len(spec.observed)
    if spec.k_shocks is None or (isinstance(spec.k_shocks, str) and not spec.k_factors):
        return spec.k_factors + observed
    if not isinstance(spec.k_shocks, str):
        return spec.k_shocks
    panel = panel.stationary
    values = panel.included.endog[:, panel.factor_series]
    width = spec.k_factors + observed
    chosen = choose_k_shocks(
        values, width, lags, spec.k_shocks, panel.standardize, panel.used
    )
    return max(chosen, observed)


def _check_innovations(
    fit: ReducedFormEstimate, names: tuple[str, ...]
) -> tuple[str, ...]:
    """Refuse a factor whose innovation is rounding error, or warn if it may be."""
    left = fit.sigma.diagonal() / fit.factors.var(axis=0)
    if left.min() < 1e-12:
        raise ValueError(
            f"{names[left.argmin()]!r} has no innovation: the lags, the trend and the "
            "controls determine it exactly, as they do a lagged copy of another "
            "series. Drop it."
        )
    # Second differences, so that a smooth series in levels does not count.
    left = fit.sigma.diagonal() / (np.diff(fit.factors, 2, axis=0) ** 2).mean(axis=0)
    if left.min() > 1e-6:
        return ()
    doubt = (
        f"{names[left.argmin()]!r} has almost no innovation: it may be rounding error."
    )
    warn(f"{doubt} If it is a lagged copy of another series, drop it.", DataWarning)
    return (doubt,)


def _correlations(x: Array, y: Array) -> Array:
    """Correlate `y` with each column of `x`; 0 if they share fewer than 30 dates."""
    seen = ~np.isnan(x + y[:, None])
    count = seen.sum(axis=0)
    a, b = (np.where(seen, v, 0) for v in (x, y[:, None]))
    a, b = (seen * (v - v.sum(axis=0) / count.clip(1)) for v in (a, b))
    size = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return (a * b).sum(axis=0) / np.where((count >= 30) & (size > 0), size, np.inf)


def _check_transformations(panel: Panel) -> tuple[str, ...]:
    """
    Warn of series that are differenced, yet track an observed factor in levels.

    A static loading on a level cannot describe its change. A factor is in levels if
    its first autocorrelation is above 1/2, so that differencing lowers its variance.
    A series tracks its change if their correlation is positive and its square is
    above 1/2. With `tcodes`, only code 2 counts beside 1, and only 5 beside 4.
    """
    observed, codes = panel.spec.observed, panel.tcodes
    others = np.setdiff1d(np.arange(len(panel.names)), observed)
    rows = panel.used[1:][np.diff(panel.used) == 1]
    doubts = []
    for i in () if panel.integrated else observed:
        now, before = panel.endog[rows, i], panel.endog[rows - 1, i]
        if codes is not None and codes[i] not in (1, 4):
            continue
        alike = others if codes is None else others[codes[others] == codes[i] + 1]
        if not len(alike) or _correlations(now[:, None], before)[0] <= 0.5:
            continue
        r = _correlations(panel.endog[np.ix_(rows, alike)], now - before)
        if names := [panel.names[alike[j]] for j in np.argsort(-r) if r[j] > 0.5**0.5]:
            doubts.append(
                f"The observed factor {panel.names[i]!r} is in levels, but series that "
                f"track its changes are differenced: {listing(names)} (correlation up "
                f"to {r.max():.2f}). Their responses will not follow its own."
            )
            warn(
                f"{doubts[-1]} Keep them in levels too, or difference the factor. For "
                "FRED's data, pass fred.structural_tcodes to transform() and tcodes=.",
                DataWarning,
            )
    return tuple(doubts)


def _own_copy(scheme: Scheme) -> Scheme:
    """Copy a scheme, so that changing it after the fit leaves the bands alone."""
    try:
        return copy.deepcopy(scheme)
    except (TypeError, copy.Error):  # it holds a file, a lock or a module
        return copy.copy(scheme)


def fit_model(
    panel: Panel,
    scheme: Scheme,
    maxlags: int,
    ic: str | None,
    trend: str,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    noise: str,
    prior: Minnesota | None = None,
) -> StructuralFit:
    """Choose the lags and the number of shocks, estimate, and identify."""
    estimator, fixed, found, caveats = start(panel, maxlags, trend, prior)
    lags = maxlags = estimator.lags
    if ic is not None:
        ic, lags = _choose_lags(panel, estimator, fixed, found, prior, ic)
    try:
        estimator = _estimator(panel, lags, estimator.trend, _count_shocks(panel, lags))
    except ValueError as error:
        if prior is None:
            raise
        raise ValueError(
            f"{error} The criterion for k_shocks uses least squares, even under a "
            "prior. Give k_shocks as a number."
        ) from None
    rows = used_rows(panel, lags)
    covariance = parse_covariance(cov_type, cov_kwds, len(rows.equations)).with_noise(
        noise
    )
    if prior is not None:
        if (covariance.kind, covariance.noise) != ("HC0", "sieve"):
            raise ValueError(
                "cov_type and noise are for the standard errors of least squares, and "
                "a prior gives posterior ones. Leave them out."
            )
        estimator = _shrunk(panel, estimator, fixed, found, prior, rows.explained)
    try:
        sample = estimator.estimate(
            panel.endog, fixed, found, None if panel.excluded is None else rows
        )
    except np.linalg.LinAlgError:
        raise explain_singular(panel, estimator, fixed, found) from None
    if scheme.gls:
        if prior is not None:
            raise ValueError("gls=True cannot be joined with a prior. Leave one out.")
        form = Procedure(panel, estimator, covariance, scheme).form(sample)
        estimator, sample = by_gls(estimator, sample, scheme.strata(form))
    procedure = Procedure(panel, estimator, covariance, scheme)
    fit, measured = sample.fit, sample.stationary
    caveats += _check_innovations(fit, procedure.factor_names)
    caveats += _check_transformations(panel)
    if estimator.k_factors:
        caveats += tuple(check_sample(panel, measured.fit.factors))
    else:  # observed series may be in levels, and their innovations are not
        caveats += tuple(check_dominance(panel, fit.resid, fit.resid, rows.explained))
    if procedure.is_unstable(fit):
        cure = (
            "Difference the panel" if panel.integrated else "Difference trending series"
        )
        warn(
            "The factors' VAR is unstable: its largest eigenvalue has modulus "
            f"{var.spectral_radius(procedure.coefs(fit)):.4f}, so responses do not die "
            f"out and bands are unreliable. {cure}, or change the lags or the trend.",
            UnstableVARWarning,
        )
    if panel.spec.instruments is None:
        identified = identify(procedure, sample)
    else:
        identified = identify_by_instruments(procedure, sample, panel.spec)
    if prior is not None:  # there would be no bands of any kind
        scheme.check_posterior(procedure.form(sample))
    variance = np.nanvar if panel.n_missing else np.var
    explained = fit.factors[sample.equations]
    if has_constant(fixed[rows.explained]):  # else R² is uncentred, as in statsmodels
        explained = explained - explained.mean(axis=0)
    return StructuralFit(
        estimator,
        covariance,
        _own_copy(scheme),
        ic,
        fit,
        1 - variance(measured.idiosyncratic, axis=0) / variance(measured.x, axis=0),
        1 - (fit.resid**2).mean(axis=0) / (explained**2).mean(axis=0),
        data_caveats=caveats,
        scored=None if panel.excluded is None else found.values,
        maxlags=maxlags,
        prior=prior,
        default_bandwidth=(cov_kwds or {}).get("maxlags") is None,
        **identified,
    )
