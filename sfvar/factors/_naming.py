"""The named-factor normalisation (Stock and Watson 2016)."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np
from scipy import linalg

from sfvar._typing import Array, Columns
from sfvar.base.panel import Panel
from sfvar.data.frames import as_list, check_full_rank, listing
from sfvar.factors._estimate import FactorFit
from sfvar.factors._ties import tie_series
from sfvar.numerics.pca import orientation

Named = Columns | Sequence[Columns] | Mapping[str, Columns]


def read_named(panel: Panel, normalize: Named, k: int) -> dict[str, list[int]]:
    """Give each named factor's name, and the positions of its series."""
    labelled = isinstance(normalize, Mapping)
    entries = as_list(
        normalize.values() if isinstance(normalize, Mapping) else normalize
    )
    keys = [[e] if str(e) in panel.names else as_list(e) for e in entries]
    if not 0 < len(keys) <= k or not all(keys):
        raise ValueError(
            f"normalize must name 1 to {k} factors, each by one or more series, not "
            f"{len(keys)}. To tie series to one factor, give them as a list within "
            "the list."
        )
    found = iter(panel.find([key for some in keys for key in some], "normalize"))
    groups = [list(islice(found, len(some))) for some in keys]
    names = [panel.names[group[0]] for group in groups]
    if labelled:
        names = [str(name) for name in as_list(normalize)]
    every = [*names, *_other_names(k - len(names))]
    if twice := sorted({name for name in every if every.count(name) > 1}):
        raise ValueError(
            f"Two factors would be called {listing(twice)}. Give normalize as a dict "
            "from other names to series."
        )
    return dict(zip(names, groups, strict=True))


def _other_names(count: int) -> list[str]:
    return [f"other{j + 1}" for j in range(count)]


def name_factors(
    panel: Panel, fit: FactorFit, named: dict[str, list[int]], equal: bool
) -> FactorFit:
    """Tie and name the factors of a fit, and complete them to a basis."""
    k, groups = fit.k_factors, list(named.values())
    panel = panel.stationary
    factors = fit.factors[panel.used]
    fit = dataclasses.replace(
        fit,
        named=tuple(group[0] for group in groups),
        ties=tie_series(panel.included, factors, fit.coefs, fit.scale, groups, equal),
        names=(*named, *_other_names(k - len(groups))),
    )
    rows = fit.coefs[list(fit.named), :k]
    check_full_rank(
        rows.T, list(named), "The common components of the series in normalize"
    )
    if len(rows) == k:
        return fit
    # The other factors are the principal components of the common components, after
    # the named factors have been partialled out.
    left = linalg.null_space(rows / np.linalg.norm(rows, axis=1)[:, None])
    scaled = fit.scaled_loadings[panel.factor_series] @ left
    weights, _, axes = np.linalg.svd(scaled, full_matrices=False)
    return dataclasses.replace(
        fit, others=orientation(weights)[:, None] * axes @ left.T
    )


def basis_jacobian(fit: FactorFit) -> Array:
    """
    Differentiate `basis` by its m named rows, as (r, r, m, r).

    The other rows change just enough to stay orthogonal to the named ones. A rotation
    among themselves counts as part of the estimated rotation of the factors, as it does
    when no factor is named.
    """
    m, k = len(fit.named), fit.k_factors
    out = np.eye(k * k, m * k).reshape(k, k, m, k)
    inverse = np.linalg.inv(fit.basis)[:, :m]
    out[m:] = -np.einsum("al,cj->acjl", fit.basis[m:], inverse)
    return out
