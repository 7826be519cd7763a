"""Checking the data of an IV regression, and reducing its instruments to factors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array, Columns
from sfvar.base._records import data_field, record
from sfvar.data import _frames
from sfvar.data._dates import align, check_index, format_span, is_dated
from sfvar.data._frames import as_frame, is_labelled, listing, positions
from sfvar.iv._recipe import Recipe
from sfvar.numerics._criteria import FACTOR_CRITERIA
from sfvar.numerics._pca import centre, principal_components

_CURE = 'Fill them, shorten the sample, or pass missing="drop" to leave out their rows.'


@record("iv.sample")
class Sample:
    """Which of the rows given are used: those at positions `rows` of `source`."""

    source: pd.Index = data_field()
    rows: Array = data_field()
    nobs: int
    span: str | None
    lost_to_shifts: int
    dropped: int


@record("iv.instruments")
class Instruments:
    """The excluded instruments: `k_factors` components of `pooled`, then the rest."""

    values: Array = data_field()
    names: tuple[str, ...]
    pooled: tuple[str, ...]
    k_factors: int
    criterion: str | None
    variance_share: float


@record("iv.inputs")
class Inputs:
    """The checked data; `endogenous` holds positions among `exog_names`."""

    endog: Array = data_field()
    exog: Array = data_field()
    index: pd.Index = data_field()
    names: tuple[str, ...]
    exog_names: tuple[str, ...]
    endogenous: tuple[int, ...]
    instruments: Instruments
    sample: Sample
    formula: str | None
    recipe: Recipe | None

    @property
    def exogenous(self) -> list[int]:
        """The positions of the regressors that instrument themselves."""
        return [i for i in range(len(self.exog_names)) if i not in self.endogenous]


def _joined(endog: Any, exog: Any, instruments: Any) -> dict[str, pd.DataFrame]:
    """Put the three tables on the rows of the first that has labels."""
    given = {"endog": endog, "exog": exog, "instruments": instruments}
    frames = {
        what: as_frame(data, what, prefix)
        for (what, data), prefix in zip(given.items(), "yxz", strict=True)
    }
    if frames["endog"].shape[1] != 1:
        raise ValueError(
            f"endog must be one dependent variable, not {listing(frames['endog'])}. "
            "Endogenous regressors go in exog and are named by endogenous=."
        )
    if not isinstance(endog, pd.DataFrame) and getattr(endog, "name", None) is None:
        frames["endog"].columns = ["y"]
    if not is_labelled(exog):
        ones = np.flatnonzero((frames["exog"] == 1).all())[:1]
        names = [f"x{i + 1}" for i in range(frames["exog"].shape[1] - len(ones))]
        frames["exog"].columns = np.insert(np.array(names, object), ones, "const")
    first = next((what for what in given if is_labelled(given[what])), "endog")
    index = frames[first].index
    if any(is_labelled(d) and not d.index.equals(index) for d in given.values()):
        index = check_index(index, first, regular=False)
    return {
        what: align(frame, index, what, what != first and is_labelled(given[what]))
        for what, frame in frames.items()
    }


def _chosen(source: pd.Index, subset: Any) -> Array:
    """Find the positions of the rows in `subset`, in the data's order."""
    rows = np.arange(len(source))
    try:
        return (
            rows if subset is None else np.unique(pd.Series(rows, source).loc[subset])
        )
    except (LookupError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must choose rows as data.loc does, by labels, a slice or one "
            f"boolean for each row: {error}"
        ) from None


def _sample(
    frames: dict[str, pd.DataFrame], defined: slice, subset: Any, missing: str
) -> Sample:
    drop = check_choice(missing, "missing", ("raise", "drop")) == "drop"
    source = frames["endog"].index
    chosen = _chosen(source, subset)
    rows = np.intersect1d(chosen, np.arange(len(source))[defined])
    if len(rows) == 0:
        raise ValueError("No row is left in the sample; check subset, lags and leads.")
    complete = np.ones(len(rows), bool)
    for what, frame in frames.items():
        frame = frame if len(rows) == len(source) else frame.iloc[rows]
        holes = np.isnan(frame.to_numpy())
        if (empty := holes.all(axis=0)).any():
            raise ValueError(
                f"{what} has no value at all in {listing(frame.columns[empty])}. Drop "
                "such columns; center() and the like give them if one value is missing."
            )
        _frames.check_finite(frame, what, None if drop else _CURE)
        complete &= ~holes.any(axis=1)
    used = rows[complete]
    ordered = is_dated(source) and source.is_monotonic_increasing and len(used) > 0
    span = format_span(source[used].unique()) if ordered else None
    return Sample(
        source, used, len(used), span, len(chosen) - len(rows), len(rows) - len(used)
    )


def _check_excluded(instruments: pd.DataFrame, others: Array, names: list[str]) -> None:
    """Refuse an instrument that is the dependent or an endogenous variable."""
    values = instruments.to_numpy()
    for name, column in zip(names, others.T, strict=True):
        if (same := (values == column[:, None]).all(axis=0)).any():
            raise ValueError(
                f"Column {instruments.columns[same][0]!r} of instruments equals "
                f"{name!r}, which is endogenous. Drop it from the instruments."
            )


def _count_factors(
    pool: Array, k_factors: Any, k_endogenous: int, k_kept: int
) -> tuple[int, str | None]:
    if isinstance(k_factors, str):
        from sfvar.base._dimension import choose_k_factors

        check_choice(
            k_factors, "k_factors, if not a number,", ("all", *FACTOR_CRITERIA)
        )
        return choose_k_factors(pool, k_factors, low=max(k_endogenous - k_kept, 0))
    if k_factors is None:
        return min(k_endogenous, pool.shape[1]), None
    if (count := check_count(k_factors, "k_factors")) > pool.shape[1]:
        raise ValueError(
            f"k_factors={count} is more than the {pool.shape[1]} instruments that the "
            "factors come from; lower it."
        )
    return count, None


def _reduce(
    frame: pd.DataFrame, k_factors: Any, keep: Columns | None, k_endogenous: int
) -> Instruments:
    names, values = frame.columns.tolist(), frame.to_numpy()
    kept = [] if keep is None else positions(keep, names, "keep")
    if isinstance(k_factors, str) and k_factors.lower() == "all":
        return Instruments(values, tuple(names), (), 0, None, 0.0)
    rest = [i for i in range(len(names)) if i not in kept]
    if not rest and k_factors not in (None, 0):
        raise ValueError(
            "keep names every instrument, which leaves none to take factors from. "
            'Use k_factors="all" for the instruments as they are.'
        )
    if rest:
        _frames.check_varies(frame.iloc[:, rest], "instruments")
    pool = values[:, rest]
    count, criterion = _count_factors(pool, k_factors, k_endogenous, len(kept))
    centred, _, scale = centre(pool, True)
    try:
        if count >= len(pool):
            raise np.linalg.LinAlgError
        factors, eigenvalues = principal_components(centred, count, scale)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"The instruments span fewer than k_factors={count} dimensions; lower it."
        ) from None
    return Instruments(
        np.hstack([factors, values[:, kept]]),
        (*(f"F{i + 1}" for i in range(count)), *(names[i] for i in kept)),
        tuple(names[i] for i in rest),
        count,
        criterion,
        float(eigenvalues.sum() / max(len(rest), 1)),
    )


def _check_identified(inputs: Inputs) -> None:
    instruments, exogenous = inputs.instruments, inputs.exogenous
    k, needed = len(instruments.names), len(inputs.endogenous)
    if k < needed:
        raise ValueError(
            f"The model is not identified: it has {needed} endogenous regressors and "
            f"{k} instruments. Add instruments or raise k_factors."
        )
    if inputs.sample.nobs <= k + len(exogenous) + needed:
        raise ValueError(
            f"{inputs.sample.nobs} observations are too few for {k} instruments and "
            f"{len(inputs.exog_names)} regressors. Set k_factors to a small number."
        )
    _frames.check_full_rank(
        np.hstack([inputs.exog[:, exogenous], instruments.values]),
        [*(inputs.exog_names[i] for i in exogenous), *instruments.names],
        "The exogenous regressors, which instrument themselves, and the instruments",
    )


def build_inputs(
    endog: Any,
    exog: Any,
    instruments: Any,
    endogenous: Columns | None,
    k_factors: Any,
    keep: Columns | None,
    missing: str,
    defined: slice = slice(None),
    formula: str | None = None,
    recipe: Recipe | None = None,
    subset: Any = None,
) -> Inputs:
    """Check the constructor's arguments; `defined` is what lags and leads leave."""
    frames = _joined(endog, exog, instruments)
    name, names = frames["endog"].columns[0], frames["exog"].columns.tolist()
    if endogenous is None and len(names) == 1:
        endogenous = names
    which = [] if endogenous is None else positions(endogenous, names, "endogenous")
    if not which:
        raise ValueError(
            f"endogenous must name the columns of exog to instrument: one or more of "
            f"{listing(names)}."
        )
    sample = _sample(frames, defined, subset, missing)
    if sample.nobs <= len(names) + 1:
        raise ValueError(
            f"{sample.nobs} complete observations are too few for {len(names)} "
            "regressors. Lengthen the sample or drop regressors."
        )
    y, x = (frames[what].to_numpy()[sample.rows] for what in ("endog", "exog"))
    _frames.check_full_rank(x, names, "The regressors")
    _frames.check_full_rank(
        np.hstack([x, y]), [*names, name], "The regressors and the dependent variable"
    )
    z = frames["instruments"].iloc[sample.rows]
    _check_excluded(z, np.hstack([y, x[:, which]]), [name, *(names[i] for i in which)])
    inputs = Inputs(
        y,
        x,
        z.index,
        (name,),
        tuple(names),
        tuple(which),
        _reduce(z, k_factors, keep, len(which)),
        sample,
        formula,
        recipe,
    )
    _check_identified(inputs)
    return inputs
