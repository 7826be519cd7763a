"""Checking the arguments of a structural model."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array, Columns, Table
from sfvar.base.dimension import check_k_shocks, choose_k_factors
from sfvar.base.panel import Panel, check_k_factors, check_observations, read_dated
from sfvar.data.frames import check_finite, check_full_rank, listing
from sfvar.extraction.restrictions import (
    NamedSeries,
    check_identified,
    read_restrictions,
)
from sfvar.instruments.checks import check_enough, check_instruments
from sfvar.numerics.pca import fit_loadings
from sfvar.structural._records import StructuralArguments

COMPLETE = "Shorten the sample, or pass those dates as exclude=."
UNLESS_OBSERVED = (
    f"{COMPLETE} If no observed factor has any, missing='em' or missing='drop-series' "
    "will do."
)


def _count_factors(
    panel: Panel, k_factors: int | str, observed: Array
) -> tuple[int, str | None]:
    """Check the number of latent factors, or count those beyond the observed ones."""
    if not isinstance(k_factors, str):
        return check_count(k_factors, "k_factors", int(len(observed) == 0)), None
    values = panel.endog[:, np.setdiff1d(panel.factor_series, observed)]
    if len(observed) == 0:
        return choose_k_factors(values, k_factors, panel.standardize)
    known = panel.endog[:, observed]
    check_observations(panel, len(observed))
    slopes, intercepts = fit_loadings(values, known)
    rest = values - intercepts - known @ slopes.T
    left = np.nanvar(rest, axis=0) > 1e-12 * np.nanvar(values, axis=0)
    return choose_k_factors(rest[:, left], k_factors, panel.standardize, 0)


def specify(
    panel: Panel,
    k_factors: int | str,
    k_shocks: int | str | None,
    shock_method: str,
    observed: Columns | None,
    slow: Columns | None = None,
    loading_lags: int | str = 0,
) -> Panel:
    """Check the arguments that shape the reduced form, and add them to `panel`."""
    known = np.array(panel.find([] if observed is None else observed, "observed"), int)
    names, own, panel = [panel.names[i] for i in known], panel, panel.stationary
    included = panel.included
    if names:
        given = own.included
        frame = pd.DataFrame(given.endog[:, known], given.index, names)
        check_finite(
            frame, "observed", f"Observed factors must be complete. {COMPLETE}"
        )
        values = included.endog[:, known]
        check_full_rank(values - values.mean(axis=0), names, "The observed factors")
    k, criterion = _count_factors(included, k_factors, known)
    check_k_factors(panel, k, panel.factor_series, "the panel (factor_series)")
    width = k + len(known)
    if width > len(panel.names):
        raise ValueError(
            f"k_factors={k} is too many: with {len(known)} observed factors, "
            f"{len(panel.names)} series allow {len(panel.names) - len(known)} latent "
            "ones."
        )
    if panel.n_missing:
        check_observations(panel, width)

    q = check_k_shocks(k_shocks)
    if isinstance(q, int) and not len(known) <= q <= width:
        raise ValueError(
            f"k_shocks={q} must lie between {max(len(known), 1)} and the number of "
            f"factors, {width} (k_factors={k} plus {len(known)} observed): it counts "
            "all shocks, and cannot exceed the factors."
        )
    slow_series = slow_named = None
    if slow is not None:
        chosen = panel.find(slow, "slow", skip_dropped=True)
        slow_named = np.array(chosen, int)
        slow_series = np.intersect1d(slow_named, panel.factor_series)
        if not names:
            raise ValueError("slow= needs observed factors; name them in observed=.")
        if both := [panel.names[i] for i in known if i in chosen]:
            raise ValueError(
                f"{listing(both)} cannot be both slow and observed: slow series do not "
                "respond to the observed factors within the period. Take it out of "
                "slow."
            )
        whole = len(slow_series) == len(chosen)
        what = "slow" if whole else "slow, within factor_series,"
        check_k_factors(panel, k, slow_series, what)
    method = check_choice(shock_method, "shock_method", ("panel", "factor"))
    if isinstance(loading_lags, str):
        loading_lags = check_choice(loading_lags, "loading_lags", ("bic", "aic"))
    else:
        loading_lags = check_count(loading_lags, "loading_lags", 0)
    shared = k, criterion, q, method, known, slow_series, None
    spec = StructuralArguments(
        *shared, loading_lags=loading_lags, slow_named=slow_named
    )
    return dataclasses.replace(own, spec=spec)


def restrict(
    panel: Panel,
    ties: NamedSeries | None,
    blocks: NamedSeries | None,
    net_of_observed: bool | None = None,
) -> Panel:
    """Check any restrictions on the loadings, and add them to a specified `panel`."""
    spec, observed = panel.spec, panel.spec.observed.tolist()
    found = read_restrictions(panel, ties, blocks, observed, net_of_observed)
    if found is None:
        return panel
    if found and spec.loading_lags:
        raise ValueError(
            "ties and blocks restrict the loadings on today's factors, and with "
            "loading_lags the same series would load freely on their lags. Leave out "
            "loading_lags, or the ties and blocks."
        )
    if found or spec.k_factors:
        check_identified(panel, found, spec.k_factors, observed)
    spec = dataclasses.replace(spec, restrictions=found)
    return dataclasses.replace(panel, spec=spec)


def add_instruments(
    panel: Panel,
    endog: Table,
    instruments: Table,
    normalize: Columns | None,
    rule: str,
) -> Panel:
    """Check the instruments and the normalising series, and add them to `panel`."""
    rule = check_choice(rule, "instrument_missing", ("common", "zero"))
    found = panel.spec.observed.tolist()
    if normalize is not None:
        found = panel.find(normalize, "normalize")
    if not found or (normalize is None and len(found) > 1):
        raise ValueError(
            "normalize must name the series that the shock moves by `scale` on impact, "
            "such as the policy rate; for several shocks, a list with one for each."
        )
    if isinstance(normalize, set | frozenset) and len(found) > 1:
        raise TypeError("normalize must be a list, since the order of shocks matters.")
    frame = read_dated(instruments, panel.index, endog, "instruments", "z")
    check_finite(frame, "instruments", None)
    names, z = tuple(frame.columns.tolist()), np.ascontiguousarray(frame.to_numpy())
    check_enough(names, [panel.names[i] for i in found])
    check_instruments(z[panel.used], names, panel.index[panel.used], rule)
    spec = dataclasses.replace(
        panel.spec,
        instruments=z,
        instrument_names=names,
        instrument_missing=rule,
        normalize=found[0],
        normalize_later=tuple(found[1:]),
    )
    return dataclasses.replace(panel, spec=spec)
