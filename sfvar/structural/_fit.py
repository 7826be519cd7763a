"""Fitting a structural model: the checks, the warnings and the records it leaves."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array
from sfvar._warnings import DataWarning, UnstableVARWarning, warn
from sfvar.base.completion import check_completion
from sfvar.base.covariance import Covariance, parse_covariance
from sfvar.base.dimension import choose_k_shocks
from sfvar.base.panel import Panel
from sfvar.base.records import data_field, record
from sfvar.data.frames import check_full_rank, listing
from sfvar.identification._signs import Signs
from sfvar.identification.scheme import ReducedForm, Scheme
from sfvar.numerics import var
from sfvar.structural._estimate import (
    Design,
    Estimate,
    Factors,
    estimate,
    find_factors,
    idiosyncratic,
)
from sfvar.structural._history import BASELINE, IDIOSYNCRATIC, UNIDENTIFIED
from sfvar.structural._system import Instrumented, Sample, System

LAG_CRITERIA = ("aic", "bic", "hqic", "fpe")
_TREND_NAMES = ("const", "trend", "trend_squared")


@record("structural.spec")
class Spec:
    """A structural model's checked arguments, beyond those of every panel."""

    k_factors: int
    criterion: str | None
    k_shocks: int | str | None
    shock_method: str
    observed: Array
    slow: Array | None
    instruments: Array | None = data_field()
    instrument_names: tuple[str, ...] = ()
    instrument_missing: str = "common"
    normalize: int = -1


@record("structural.fit")
class Fit:
    """
    All that fitting finds.

    Attributes
    ----------
    rotation : ndarray, shape (q, s)
        The identified shocks, of unit variance.
    accepted, acceptance : ndarray or None, and float
        Under sign restrictions, the accepted rotations and their share of all.
    evidence : record or None
        With instruments, the first stage and the overidentification test.
    data_caveats, scheme_caveats : tuple of str
        Doubts about the reduced form, and the scheme's; None if it was not asked.
    """

    design: Design
    covariance: Covariance
    scheme: Scheme | Instrumented
    ic: str | None
    estimate: Estimate
    rsquared: Array
    equation_rsquared: Array
    rotation: Array
    shock_names: tuple[str, ...]
    accepted: Array | None = None
    acceptance: float = 1.0
    evidence: Any = None
    data_caveats: tuple[str, ...] = ()
    scheme_caveats: tuple[str, ...] | None = None


def factor_names(panel: Panel) -> tuple[str, ...]:
    """Name the latent factors f1, f2, ..., clear of the observed ones' names."""
    observed = [panel.names[i] for i in panel.spec.observed]
    stem, numbers = "f", range(1, panel.spec.k_factors + 1)
    while any(f"{stem}{j}" in observed for j in numbers):
        stem += "_"
    return (*(f"{stem}{j}" for j in numbers), *observed)


def regressor_names(panel: Panel, design: Design) -> list[str]:
    """Name the rows of the VAR's parameters."""
    names = factor_names(panel)
    lags = [f"L{j}.{name}" for j in range(1, design.lags + 1) for name in names]
    return [*_TREND_NAMES[: len(var.TRENDS[design.trend])], *panel.exog_names, *lags]


def fixed_terms(panel: Panel, trend: str) -> Array:
    """Put the trend and the controls side by side."""
    return np.hstack([var.trend_terms(trend, 0, len(panel.index)), panel.exog])


def bind(panel: Panel, design: Design, covariance: Covariance, scheme: Any) -> System:
    """Bind a specification to the panel's labels."""
    dates = panel.index[design.lags :]
    return System(
        design,
        covariance,
        scheme,
        panel.names,
        factor_names(panel),
        dates,
        panel.tcodes,
        panel.given,
    )


def _design(panel: Panel, lags: int, trend: str, k_shocks: int) -> Design:
    spec = panel.spec
    return Design(
        spec.k_factors,
        k_shocks,
        spec.shock_method,
        lags,
        trend,
        panel.standardize,
        panel.factor_series,
        spec.observed,
        spec.slow,
    )


def start(
    panel: Panel, maxlags: int, trend: str
) -> tuple[Design, Array, Factors, tuple[str, ...]]:
    """Check that `maxlags` lags can be estimated; find the factors and EM's caveats."""
    trend = check_choice(trend, "trend", tuple(var.TRENDS))
    lags, fixed = check_count(maxlags, "maxlags", 1), fixed_terms(panel, trend)
    width = panel.spec.k_factors + len(panel.spec.observed)
    most = (len(fixed) - fixed.shape[1] - width - 1) // (width + 1)
    if lags > most:
        raise ValueError(
            f"maxlags={lags} is too many lags: {len(fixed)} dates allow at most "
            f"{max(most, 0)} in a VAR of {width} factors. Lower maxlags or k_factors."
        )
    design = _design(panel, lags, trend, width)
    try:
        found = find_factors(panel.endog, design)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"k_factors={design.k_factors} is too many factors for these series: "
            f"{error}. Lower k_factors, or drop series that others add up to."
        ) from None
    caveats: list[str] = []
    for columns, done in found.completions(design):
        caveats = caveats or check_completion(
            panel, panel.endog[:, columns], done, columns
        )
    if panel.exog_names:
        names = regressor_names(panel, design)[: fixed.shape[1]]
        check_full_rank(fixed[lags:], names, "The trend and the columns of exog")
    return design, fixed, found, tuple(caveats)


def explain_singular(
    panel: Panel, design: Design, fixed: Array, found: Factors
) -> ValueError:
    """Find out which columns made the reduced form singular."""
    names, values = factor_names(panel), found.values
    try:
        check_full_rank(values - values.mean(axis=0), names, "The factors")
        both = np.hstack(
            [var.lagged(values, design.lags, fixed), values[design.lags :]]
        )
        labels = [*regressor_names(panel, design), *names]
        check_full_rank(both, labels, "The VAR's variables")
    except ValueError as error:
        return ValueError(f"{error} Use fewer factors, lags or controls.")
    return ValueError(
        "The factors' VAR is numerically singular. Use fewer factors, shocks or lags, "
        "or demean observed factors whose mean dwarfs their variation."
    )


def lag_criteria(
    panel: Panel, design: Design, fixed: Array, found: Factors
) -> dict[str, Array]:
    """Compute the information criteria for 1 to ``design.lags`` lags."""
    try:
        return var.information_criteria(found.values, design.lags, fixed)
    except np.linalg.LinAlgError:
        raise explain_singular(panel, design, fixed, found) from None


def _count_shocks(panel: Panel, lags: int) -> int:
    spec = panel.spec
    observed = len(spec.observed)
    if spec.k_shocks is None or (isinstance(spec.k_shocks, str) and not spec.k_factors):
        return spec.k_factors + observed
    if not isinstance(spec.k_shocks, str):
        return spec.k_shocks
    values = panel.endog[:, panel.factor_series]
    width = spec.k_factors + observed
    chosen = choose_k_shocks(values, width, lags, spec.k_shocks, panel.standardize)
    return max(chosen, observed)


def _check_innovations(fit: Estimate, names: tuple[str, ...]) -> tuple[str, ...]:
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


def fit_reduced_form(
    panel: Panel,
    scheme: Scheme | Instrumented,
    maxlags: int,
    ic: str | None,
    trend: str,
    cov_type: str,
    cov_kwds: Any,
) -> tuple[System, Sample, tuple[str, ...]]:
    """Choose the lags and the number of shocks, and estimate the reduced form."""
    design, fixed, found, caveats = start(panel, maxlags, trend)
    lags = design.lags
    if ic is not None:
        ic = check_choice(ic, "ic", LAG_CRITERIA)
        lags = int(lag_criteria(panel, design, fixed, found)[ic].argmin()) + 1
    design = _design(panel, lags, design.trend, _count_shocks(panel, lags))
    covariance = parse_covariance(cov_type, cov_kwds, len(fixed) - lags)
    try:
        fit, regressors = estimate(panel.endog, design, fixed, found)
    except np.linalg.LinAlgError:
        raise explain_singular(panel, design, fixed, found) from None
    system = bind(panel, design, covariance, scheme)
    caveats += _check_innovations(fit, system.factor_names)
    if not var.is_stable(system.coefs(fit)):
        warn(
            "The factors' VAR is unstable: its largest eigenvalue has modulus "
            f"{var.spectral_radius(system.coefs(fit)):.4f}, so responses do not die "
            "out and bands are unreliable. Difference trending series, or change the "
            "lags or the trend.",
            UnstableVARWarning,
        )
    return system, Sample(panel.endog, fit, regressors, None), caveats


def _check_rotation(
    rotation: Array, names: tuple[str, ...], form: ReducedForm, scheme: Scheme
) -> None:
    shape = (form.k_shocks, len(names))
    if rotation.shape != shape or not names:
        raise ValueError(
            f"{scheme!r}.rotation must return one column for each of its shock_names, "
            f"shape {shape}, not {rotation.shape}."
        )
    if not np.allclose(rotation.T @ rotation, np.eye(len(names)), atol=1e-6):
        raise ValueError(f"{scheme!r}.rotation must return orthonormal columns.")
    if len({*names, UNIDENTIFIED, IDIOSYNCRATIC, BASELINE}) < len(names) + 3:
        raise ValueError(
            f"The shocks' names ({listing(names)}) must differ from each other and "
            f"from {listing([UNIDENTIFIED, IDIOSYNCRATIC, BASELINE])}."
        )
    if scheme.match not in (None, "sign", "order"):
        raise ValueError(f"{scheme!r}.match must be None, 'sign' or 'order'.")


def identify(system: System, sample: Sample) -> dict[str, Any]:
    """Run a scheme on the estimate, giving its fields of `Fit`."""
    scheme, form = system.scheme, system.form(sample.fit)
    assert isinstance(scheme, Scheme)
    found: dict[str, Any] = {}
    try:
        scheme.check(form)
        if isinstance(scheme, Signs):
            found["accepted"], found["acceptance"] = scheme._accepted(form)
            rotation = scheme._nearest_median(form, found["accepted"])
        else:
            rotation = system.rotation(sample)
    except np.linalg.LinAlgError as error:
        raise ValueError(f"{scheme!r} cannot identify the shocks: {error}.") from None
    names = tuple(str(name) for name in scheme.shock_names(form))
    _check_rotation(rotation, names, form, scheme)
    caveats = list(map(str, scheme.caveats(form)))
    if isinstance(scheme, Signs):
        caveats += scheme._shortfall(len(found["accepted"]))
    found["scheme_caveats"] = tuple(caveats)
    return {**found, "rotation": rotation, "shock_names": names}


def _own_copy(scheme: Any) -> Any:
    """Copy a scheme, so that changing it after the fit leaves the bands alone."""
    try:
        return copy.deepcopy(scheme)
    except (TypeError, copy.Error):  # it holds a file, a lock or a module
        return copy.copy(scheme)


def record_fit(
    system: System,
    sample: Sample,
    ic: str | None,
    data_caveats: tuple[str, ...],
    **identified: Any,
) -> Fit:
    """Add the measures of fit, which summaries need after `remove_data`."""
    x, fit = sample.x, sample.fit
    variance = np.nanvar if np.isnan(x).any() else np.var
    return Fit(
        system.design,
        system.covariance,
        _own_copy(system.scheme),
        ic and ic.lower(),
        fit,
        1 - variance(idiosyncratic(x, fit), axis=0) / variance(x, axis=0),
        1 - (fit.resid**2).mean(axis=0) / fit.factors[system.design.lags :].var(axis=0),
        data_caveats=data_caveats,
        **identified,
    )
