"""Fitting a structural model: the checks, the warnings and the record it leaves."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array
from sfvar._warnings import (
    DataWarning,
    UnstableVARWarning,
    WeakIdentificationWarning,
    WeakInstrumentWarning,
    warn,
)
from sfvar.base.completion import check_completion
from sfvar.base.covariance import parse_covariance
from sfvar.base.dimension import choose_k_shocks
from sfvar.base.influence import check_dominance, check_sample
from sfvar.base.panel import Panel
from sfvar.data.frames import check_full_rank, listing
from sfvar.identification.form import ReducedForm
from sfvar.identification.scheme import Scheme
from sfvar.instruments.checks import check_instruments, check_news, usable
from sfvar.instruments.first_stage import first_stage
from sfvar.instruments.overid import overid_test
from sfvar.numerics import var
from sfvar.structural._procedure import Procedure
from sfvar.structural._records import (
    InstrumentEvidence,
    StructuralArguments,
    StructuralFit,
)
from sfvar.structural.bands.anderson_rubin import relevance_wald
from sfvar.structural.outputs.history import BASELINE, IDIOSYNCRATIC, UNIDENTIFIED
from sfvar.structural.reduced.components import ComponentsEstimator
from sfvar.structural.reduced.estimate import (
    ExtractedFactors,
    FittedSample,
    ReducedFormEstimate,
)
from sfvar.structural.reduced.lags import (
    LAG_CRITERIA,
    explain_singular,
    fixed_terms,
    lag_criteria,
    regressor_names,
    used_rows,
)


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
    )


def start(
    panel: Panel, maxlags: int, trend: str
) -> tuple[ComponentsEstimator, Array, ExtractedFactors, tuple[str, ...]]:
    """Check that `maxlags` lags can be estimated; find the factors and EM's caveats."""
    trend = check_choice(trend, "trend", tuple(var.TRENDS))
    lags, fixed = check_count(maxlags, "maxlags", 1), fixed_terms(panel, trend)
    width = panel.spec.k_factors + len(panel.spec.observed)

    def fits(p: int) -> bool:
        return len(used_rows(panel, p).equations) > fixed.shape[1] + width * (p + 1)

    if lags >= len(fixed) or not fits(lags):
        most = next(p for p in range(1, len(fixed) + 1) if not fits(p)) - 1
        raise ValueError(
            f"maxlags={lags} is too many lags: {len(panel.used)} dates allow at most "
            f"{most} in a VAR of {width} factors. Lower maxlags or k_factors."
        )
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
    included = panel.included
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


def _count_shocks(panel: Panel, lags: int) -> int:
    spec = panel.spec
    observed = len(spec.observed)
    if spec.k_shocks is None or (isinstance(spec.k_shocks, str) and not spec.k_factors):
        return spec.k_factors + observed
    if not isinstance(spec.k_shocks, str):
        return spec.k_shocks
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


def _check_rotations(
    rotations: Array, names: tuple[str, ...], form: ReducedForm, scheme: Scheme
) -> None:
    shape = (form.k_shocks, len(names))
    if rotations.shape[1:] != shape or not names:
        raise ValueError(
            f"{scheme!r}.rotation must return one column for each of its shock_names, "
            f"shape {shape}, not {rotations.shape[1:]}."
        )
    if not np.allclose(rotations.mT @ rotations, np.eye(len(names)), atol=1e-6):
        raise ValueError(f"{scheme!r}.rotation must return orthonormal columns.")
    if len({*names, UNIDENTIFIED, IDIOSYNCRATIC, BASELINE}) < len(names) + 3:
        raise ValueError(
            f"The shocks' names ({listing(names)}) must differ from each other and "
            f"from {listing([UNIDENTIFIED, IDIOSYNCRATIC, BASELINE])}."
        )
    if scheme.match not in (None, "sign", "order"):
        raise ValueError(f"{scheme!r}.match must be None, 'sign' or 'order'.")


def _own_copy(scheme: Scheme) -> Scheme:
    """Copy a scheme, so that changing it after the fit leaves the bands alone."""
    try:
        return copy.deepcopy(scheme)
    except (TypeError, copy.Error):  # it holds a file, a lock or a module
        return copy.copy(scheme)


def identify(procedure: Procedure, sample: FittedSample) -> dict[str, Any]:
    """Run the scheme on the estimate, giving its fields of the fit."""
    scheme, form = procedure.scheme, procedure.form(sample)
    accepted, acceptance = None, 1.0
    try:
        scheme.check(form)
        if scheme.identified_set_size is None:
            rotation = procedure.rotation(sample)
        else:
            accepted, acceptance = procedure.rotation_set(sample, None, acceptance)
            rotation = scheme.central_rotation(form, accepted)
    except np.linalg.LinAlgError as error:
        raise ValueError(f"{scheme!r} cannot identify the shocks: {error}.") from None
    names = tuple(str(name) for name in scheme.shock_names(form))
    _check_rotations(
        rotation[None] if accepted is None else accepted, names, form, scheme
    )
    caveats = list(map(str, scheme.fit_caveats(form)))
    if accepted is not None and len(accepted) < (scheme.identified_set_size or 0):
        caveats.append(
            f"Only {len(accepted)} of the {scheme.identified_set_size} rotations asked "
            "for were accepted, so the identified set will look too narrow."
        )
        warn(f"{caveats[-1]} Try more, as by max_tries.", WeakIdentificationWarning)
    return {
        "rotation": rotation,
        "shock_names": names,
        "accepted": accepted,
        "acceptance": acceptance,
        "scheme_caveats": tuple(caveats),
    }


def identify_by_instruments(
    procedure: Procedure, sample: FittedSample, spec: StructuralArguments
) -> dict[str, Any]:
    """Check the instruments, identify the shock, and weigh the evidence on them."""
    assert spec.instruments is not None
    names, z = spec.instrument_names, spec.instruments[procedure.rows.explained]
    check_instruments(
        z, names, procedure.dates, spec.instrument_missing, procedure.estimator.k_shocks
    )
    z, fit = usable(z, spec.instrument_missing), sample.fit
    sample = sample._replace(z=z)
    check_news(z, sample.regressors, names)
    controls, target = sample.regressors.values, spec.normalize
    if procedure.estimator.trend == "n":
        controls = np.hstack([np.ones((len(z), 1)), controls])
    innovation = fit.innovations @ (fit.loadings[target] @ fit.impact)
    try:
        overid = overid_test(
            procedure.scheme.instrument_moments(procedure.form(sample))
        )
        stage = first_stage(
            pd.Series(innovation, name=procedure.names[target]),
            pd.DataFrame(z, procedure.dates, list(names)),
            controls,
            procedure.weights,
            relevance_wald(procedure, sample, target),
        )
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The instruments {listing(names)} cannot identify the shock: {error}. "
            "They may be nonzero on too few dates, or collinear given the lags. Use "
            "fewer instruments or shocks."
        ) from None
    if stage.is_weak:
        warn(
            f"Weak first stage: the effective F for {stage.series!r} is "
            f"{stage.effective_f:.2f} against a critical value of "
            f"{stage.critical_value:.2f}, and the Wald test of no relevance has p = "
            f"{stage.wald_pvalue:.3f}. Use irf(bands='ar'), which stays valid; a "
            "normalising series that is an observed factor often helps.",
            WeakInstrumentWarning,
        )
    return identify(procedure, sample) | {"evidence": InstrumentEvidence(stage, overid)}


def fit_model(
    panel: Panel,
    scheme: Scheme,
    maxlags: int,
    ic: str | None,
    trend: str,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    noise: str,
) -> StructuralFit:
    """Choose the lags and the number of shocks, estimate, and identify."""
    estimator, fixed, found, caveats = start(panel, maxlags, trend)
    lags = estimator.lags
    if ic is not None:
        ic = check_choice(ic, "ic", LAG_CRITERIA)
        lags = int(lag_criteria(panel, estimator, fixed, found)[ic].argmin()) + 1
    estimator = _estimator(panel, lags, estimator.trend, _count_shocks(panel, lags))
    rows = used_rows(panel, lags)
    covariance = parse_covariance(cov_type, cov_kwds, len(rows.equations)).with_noise(
        noise
    )
    try:
        sample = estimator.estimate(
            panel.endog, fixed, found, None if panel.excluded is None else rows
        )
    except np.linalg.LinAlgError:
        raise explain_singular(panel, estimator, fixed, found) from None
    procedure, (x, fit, *_) = Procedure(panel, estimator, covariance, scheme), sample
    caveats += _check_innovations(fit, procedure.factor_names)
    if estimator.k_factors:
        caveats += tuple(check_sample(panel, fit.factors))
    else:  # observed series may be in levels, and their innovations are not
        caveats += tuple(check_dominance(panel, fit.resid, fit.resid, rows.explained))
    if not var.is_stable(procedure.coefs(fit)):
        warn(
            "The factors' VAR is unstable: its largest eigenvalue has modulus "
            f"{var.spectral_radius(procedure.coefs(fit)):.4f}, so responses do not die "
            "out and bands are unreliable. Difference trending series, or change the "
            "lags or the trend.",
            UnstableVARWarning,
        )
    if panel.spec.instruments is None:
        identified = identify(procedure, sample)
    else:
        identified = identify_by_instruments(procedure, sample, panel.spec)
    variance = np.nanvar if panel.n_missing else np.var
    return StructuralFit(
        estimator,
        covariance,
        _own_copy(scheme),
        ic,
        fit,
        1 - variance(sample.idiosyncratic, axis=0) / variance(x, axis=0),
        1 - (fit.resid**2).mean(axis=0) / fit.factors[sample.equations].var(axis=0),
        data_caveats=caveats,
        scored=None if panel.excluded is None else found.values,
        **identified,
    )
