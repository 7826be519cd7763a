"""The Wald test that some impulse responses are zero."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sfvar._limits import MAX_PERIODS, check_count
from sfvar.base.hypothesis import HypothesisTest, chi2_test, no_test
from sfvar.data.frames import listing
from sfvar.numerics import var
from sfvar.numerics.statistics import wald
from sfvar.structural._fitted import FittedModel
from sfvar.structural._sizing import size_responses
from sfvar.structural.outputs.responses import delta_bands


def split_horizons(
    horizons: float | str | Sequence[float | str],
) -> tuple[Sequence[int], bool]:
    """Separate finite horizons from ``"long-run"``, which may be written as inf."""
    several = range | list | tuple | np.ndarray
    listed: Any = horizons if isinstance(horizons, several) else [horizons]
    far = [h in ("long-run", np.inf) for h in listed[: MAX_PERIODS + 3]]
    finite = {
        check_count(h, "horizons", 0, MAX_PERIODS)
        for h, skip in zip(listed, far, strict=False)
        if not skip
    }
    return sorted(finite), any(far)


def zero_response_test(
    fitted: FittedModel,
    rows: list[int],
    shock: int,
    finite: Sequence[int],
    far: bool,
    cumulative: bool,
    levels: bool,
) -> HypothesisTest:
    """Test the responses at the `finite` horizons and, if `far`, their long-run sum."""
    sizing = size_responses(fitted, max(finite, default=0), levels=levels)
    known = [fitted.panel.names[i] for i in rows if sizing.known[i, shock]]
    if known and 0 in finite:
        raise ValueError(
            f"The impact on {listing(known)} is fixed by the identification, so it "
            "cannot be tested. Leave that series or horizon 0 out."
        )
    if far and not var.is_stable(fitted.coefs):
        raise ValueError("The VAR is unstable, so there is no long-run response.")
    bands = delta_bands(fitted, sizing, "test_responses()")
    values, cov = bands.joint(shock, rows, finite, far, cumulative)
    names = [fitted.panel.names[i] for i in rows]
    title, claims, imposed = "Wald test of zero responses", [], []
    if finite:
        shown = " when cumulated" if cumulative else ""
        shown += " in levels" if levels else ""
        claims.append(f"are zero{shown} at horizons {finite}")
    if far:
        claims.append("sum to zero in the long run")
    null = (
        f"the responses of {', '.join(names)} to the {fitted.fit.shock_names[shock]} "
        f"shock {' and '.join(claims)}."
    )
    if far:
        sums = sizing.orders[rows] + cumulative
        if levels and (odd := np.array(names)[sums != 1].tolist()):
            reason = (
                f"The long-run level of {listing(odd)} is not the sum of its "
                "responses, as it is for a series in first differences. Pass "
                "levels=False to test that sum."
            )
            return no_test(title, null, reason)
        reach = fitted.form.long_run(names)
        effect = abs(reach @ fitted.fit.rotation[:, shock])
        zero = effect <= 1e-10 * np.linalg.norm(reach, axis=1)
        imposed = np.array(names)[zero].tolist()
        free = np.ones((len(rows), len(finite) + 1), bool)
        free[:, -1] = ~zero
        if not free.any():
            reason = f"The identification sets that sum to zero for {listing(imposed)}."
            return no_test(title, null, reason)
        values, cov = values[free.ravel()], cov[np.ix_(free.ravel(), free.ravel())]
    statistic, df = wald(values, cov)
    notes = fitted.caveats()
    if imposed:
        notes.append(
            f"The identification sets the sum to zero for {listing(imposed)}, "
            "so that restriction is left out."
        )
    if df < len(values):
        notes.append(f"Only {df} of the {len(values)} restrictions are independent.")
    return chi2_test(title, null, statistic, df, notes)
