"""Checking the instruments, and identifying the shock with them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar._warnings import WeakInstrumentWarning, warn
from sfvar.base.hypothesis import HypothesisTest, chi2_test, no_test
from sfvar.base.records import record
from sfvar.data.dates import format_span
from sfvar.data.frames import check_full_rank, check_varies, listing
from sfvar.numerics import gmm
from sfvar.structural._first_stage import FirstStage, first_stage
from sfvar.structural._fit import Spec
from sfvar.structural._system import Instrumented, Sample, System

J_TEST = "Hansen's J test of overidentification"
_J_NULL = "every instrument is correlated with the same one shock, and with no other."


@record("structural.evidence")
class Evidence:
    """What the data say about the instruments."""

    first_stage: FirstStage
    overid: HypothesisTest


def usable(z: Array, rule: str) -> Array:
    """Blank, under the rule ``"common"``, each date that some instrument lacks."""
    if rule == "zero":
        return z
    return np.where(np.isnan(z).any(axis=1, keepdims=True), np.nan, z)


def check_instruments(
    z: Array, names: tuple[str, ...], dates: pd.Index, rule: str, q: int = 1
) -> None:
    """Refuse instruments that are absent, too short, constant or collinear."""
    seen = ~np.isnan(z)
    if absent := [name for j, name in enumerate(names) if not seen[:, j].any()]:
        raise ValueError(
            f"The instruments {listing(absent)} do not overlap with the sample "
            f"({format_span(dates)}): they are missing at every date of it."
        )
    kept = usable(z, rule)
    counts = (~np.isnan(kept)).sum(axis=0)
    if counts.min() == 0:
        spans = [
            f"{name} {format_span(dates[seen[:, j]])}" for j, name in enumerate(names)
        ]
        raise ValueError(
            f"The instruments do not overlap with each other ({'; '.join(spans)}). "
            "Drop some, or pass instrument_missing='zero' to let each keep its own "
            "dates."
        )
    need = max(q * (len(names) if rule == "common" else 1), len(names)) + 3
    if counts.min() < need:
        raise ValueError(
            f"The instrument {names[counts.argmin()]!r} overlaps with the sample and "
            f"the other instruments on {counts.min()} dates, and needs {need}. Use "
            "fewer instruments or shocks, or longer instruments."
        )
    check_varies(pd.DataFrame(kept, columns=list(names)), "instruments")
    centred = np.nan_to_num(kept - np.nanmean(kept, axis=0))
    check_full_rank(centred, names, "The instruments")


def overid_test(j_stat: float, q: int, k: int) -> HypothesisTest:
    """Refer J to its distribution, or say why there is nothing to test."""
    if k == 1:
        reason = (
            "With one instrument the shock is exactly identified; J needs two or more."
        )
        return no_test(J_TEST, _J_NULL, reason)
    if q == 1:
        reason = (
            "With a single shock the model is exactly identified without instruments."
        )
        return no_test(J_TEST, _J_NULL, reason)
    return chi2_test(J_TEST, _J_NULL, j_stat, (k - 1) * (q - 1))


def difference_test(
    system: System, sample: Sample, names: tuple[str, ...], suspect: list[int]
) -> HypothesisTest:
    """Test the `suspect` instruments, taking the others as valid."""
    assert isinstance(system.scheme, Instrumented)
    trusted = [j for j in range(len(names)) if j not in suspect]
    if not trusted or not suspect:
        raise ValueError(
            "suspect must name some of the instruments but not all: the rest are the "
            "ones they are tested against."
        )
    title = "Difference-in-J test"
    null = (
        f"{', '.join(names[j] for j in suspect)} identify the same shock as "
        f"{', '.join(names[j] for j in trusted)}, which are taken as valid."
    )
    if (q := system.design.k_shocks) == 1:
        return no_test(title, null, "The model has a single shock.")
    moments = system.moments(sample)[0]
    whole, part = system.solve(sample.fit, moments), moments.subset(trusted)
    if system.scheme.method == "cue":
        less = system.solve(sample.fit, part)
    else:  # the same weights for both keep the difference from being negative
        less = gmm.two_step(part, system.pin(sample.fit), whole.first_step)
    return chi2_test(
        title, null, max(whole.j_stat - less.j_stat, 0), len(suspect) * (q - 1)
    )


def identify(
    system: System, sample: Sample, spec: Spec
) -> tuple[Sample, dict[str, Any]]:
    """Put the instruments on the VAR's dates, and give their fields of `Fit`."""
    assert spec.instruments is not None
    names, q = spec.instrument_names, system.design.k_shocks
    z = spec.instruments[system.design.lags :]
    check_instruments(z, names, system.dates, spec.instrument_missing, q)
    z = usable(z, spec.instrument_missing)
    sample = sample._replace(z=z)
    _check_news(z, sample.regressors.values, sample.regressors.root, names)
    try:
        solution = system.solve(sample.fit, system.moments(sample)[0])
        stage = first_stage(system, sample, names)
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
    return sample, {
        "rotation": solution.direction[:, None],
        "shock_names": (stage.series,),
        "evidence": Evidence(stage, overid_test(solution.j_stat, q, len(names))),
    }


def _check_news(
    z: Array, regressors: Array, root: Array, names: tuple[str, ...]
) -> None:
    """Refuse an instrument that the VAR's regressors explain completely."""
    left = gmm.prepare_instruments(z, regressors, root).std(axis=0)
    if (left < 1e-7).any():
        raise ValueError(
            f"The instrument {names[left.argmin()]!r} is collinear with the lags and "
            "controls, so it says nothing about the innovations. Drop it."
        )
