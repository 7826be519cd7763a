"""Suggesting transformation codes from unit-root tests."""

from __future__ import annotations

import contextlib

import numpy as np
import pandas as pd

from sfvar._limits import check_choice, check_flag, check_level
from sfvar._typing import Array, Columns, Table
from sfvar.data._transform import checked_frame, runs
from sfvar.data.frames import positions
from sfvar.data.reading.fred import FredData

_TESTS = {"adf": "ADF", "pp": "PhillipsPerron", "kpss": "KPSS"}
_MIN_NOBS = 20


def _longest_run(values: Array) -> Array:
    start, stop = max(runs(values), key=np.ptp, default=(0, 0))
    return values[start:stop]


def _prefers_logs(x: Array) -> bool:
    """Whether a positive series is no percentage, or changes in proportion."""
    if x.max() > 100:
        return True
    # Compare the Gaussian likelihoods of a random walk with drift in x and in log x.
    logs = np.log(x)
    return bool(np.diff(logs).std() * np.exp(logs[1:].mean()) < np.diff(x).std())


def _pvalue(x: Array, size: float, test: str, name: str) -> float:
    """Test one series; NaN if, next to `size`, it is a constant or an exact trend."""
    from arch import unitroot
    from arch.utility.exceptions import InfeasibleTestException

    if np.ptp(np.diff(x)) <= 1e-12 * size:
        return np.nan
    x = (x - x.mean()) / x.std()
    # The automatic bandwidth of KPSS can fail on noise; -1 is Schwert's rule.
    for lags in (None, -1) if test == "kpss" else (None,):
        with contextlib.suppress(InfeasibleTestException, np.linalg.LinAlgError):
            return float(getattr(unitroot, _TESTS[test])(x, lags).pvalue)
    raise ValueError(
        f"The {test} test cannot be computed for {name!r}, which is short or nearly "
        "deterministic. Leave it out and choose its code yourself."
    )


def _differences(
    x: Array, test: str, alpha: float, name: str
) -> tuple[int, list[float]]:
    """Choose how often to difference; also give the level's and difference's p."""
    size, stages = abs(x).max(), (x, np.diff(x))
    pvalues = [_pvalue(stage, size, test, name) for stage in stages]
    level, difference = (
        np.ptp(stage) <= 1e-12 * size or (p >= alpha if test == "kpss" else p < alpha)
        for stage, p in zip(stages, pvalues, strict=True)
    )
    # Unit-root tests of the level reject too often if there are two roots, so the
    # difference decides first. KPSS has the opposite null and works upwards.
    if level and (difference or test == "kpss"):
        return 0, pvalues
    return (1 if difference else 2), pvalues


def suggest_tcodes(
    data: Table | FredData,
    test: str = "adf",
    alpha: float = 0.05,
    *,
    log: Columns | None = None,
    details: bool = False,
) -> pd.Series | pd.DataFrame:
    """
    Suggest a transformation code, 1 to 6, for each series.

    Each series, or its log, is tested with a constant and no trend. It is differenced
    twice if its difference has a unit root, and otherwise once if its level has one.
    KPSS, whose null is stationarity, starts from the level. The tests are arch's,
    with its default lags, on the series' longest stretch without missing values.

    Parameters
    ----------
    data : DataFrame, Series, array_like or FredData
        Levels, one row per period.
    test : {"adf", "pp", "kpss"}
        Augmented Dickey-Fuller, Phillips-Perron or KPSS.
    alpha : float
        The level of each test.
    log : list of names, optional
        The series to take in logs. By default, the positive ones that pass 100, and
        so are not percentages, or whose changes grow with their level. That includes
        some interest rates, which convention leaves in percent.
    details : bool
        Return the evidence as well.

    Returns
    -------
    Series or DataFrame
        Codes by name, for `transform`. With `details`, the columns ``tcode``,
        ``log``, ``pvalue_level``, ``pvalue_difference`` and ``nobs``.

    Examples
    --------
    >>> import sfvar
    >>> fred = sfvar.datasets.load_fred_md()
    >>> sfvar.suggest_tcodes(fred.data[["INDPRO"]]).to_dict()
    {'INDPRO': 5}
    """
    details = check_flag(details, "details")
    test, alpha = check_choice(test, "test", tuple(_TESTS)), check_level(alpha)
    frame = checked_frame(data.data if isinstance(data, FredData) else data, "data")
    names = frame.columns.tolist()
    logged = None if log is None else positions(log, names, "log")
    rows = []
    for j, (name, values) in enumerate(zip(names, frame.to_numpy().T, strict=True)):
        x = _longest_run(values)
        if len(x) < _MIN_NOBS:
            raise ValueError(
                f"{name!r} has only {len(x)} values in a row, and a unit-root test "
                f"needs {_MIN_NOBS}. Leave it out and choose its code yourself."
            )
        positive = np.nanmin(values) > 0
        in_logs = (positive and _prefers_logs(x)) if logged is None else j in logged
        if in_logs and not positive:
            raise ValueError(f"log names {name!r}, which is not always positive.")
        order, pvalues = _differences(np.log(x) if in_logs else x, test, alpha, name)
        rows.append((1 + 3 * in_logs + order, bool(in_logs), *pvalues, len(x)))
    columns = ["tcode", "log", "pvalue_level", "pvalue_difference", "nobs"]
    table = pd.DataFrame(rows, frame.columns, columns)
    return table if details else table["tcode"]
