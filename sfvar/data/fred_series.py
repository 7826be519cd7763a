"""What is known of FRED's series by their names. The lists are model-labelled."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from functools import cache
from importlib import resources

import pandas as pd

# The interest rates of FRED-MD and FRED-QD, and the spreads between them.
_INTEREST_RATES = frozenset(
    """
    FEDFUNDS CP3Mx CP3M TB3MS TB6MS GS1 GS5 GS10 AAA BAA MORTGAGE30US
    COMPAPFFx COMPAPFF TB3SMFFM TB6SMFFM T1YFFM T5YFFM T10YFFM AAAFFM BAAFFM
    BAA10YM MORTG10YRx TB6M3Mx GS1TB3Mx GS10TB3Mx CPF3MTB3Mx
    """.split()  # noqa: SIM905
)
# All their series that are published in percent. FRED-QD's appendix also says so of six
# ratios from balance sheets, such as NWPIx, but their values are on other scales.
RATES = (
    _INTEREST_RATES
    | {"S&P div yield"}
    | frozenset(
        """
    UNRATE UNRATESTx UNRATELTx LNS14000012 LNS14000025 LNS14000026 CIVPART CUMFNS TCU
    A014RE1Q156NBEA A823RL1Q225SBEA B020RE1Q156NBEA B021RE1Q156NBEA DRIWCIL GFDEGDQ188S
    """.split()  # noqa: SIM905
    )
)
_HEADLINE = (
    *("GDPC1", "INDPRO", "CPIAUCSL", "UNRATE", "PAYEMS", "FEDFUNDS", "GS10"),
    *("DPCERA3M086SBEA", "PCECC96", "GPDIC1", "HOUST", "S&P 500", "M2SL"),
)


def headline(names: Sequence[str]) -> list[int]:
    """Find among `names` the series that a reader looks for first."""
    return [names.index(name) for name in _HEADLINE if name in names]


def structural_codes(tcodes: pd.Series) -> pd.Series:
    """Put FRED's interest rates in levels, and take growth rates for their changes."""
    return tcodes.replace(6, 5).mask(tcodes.index.isin(_INTEREST_RATES), 1)


@cache
def _listed(panel: str, column: str) -> dict[str, str]:
    """Read a column of the list of FRED-MD's (``"md"``) or FRED-QD's series."""
    path = resources.files("sfvar") / "datasets" / f"fred_{panel}_series.csv"
    rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    return {row["name"]: row[column] for row in rows}


@cache
def fred_titles() -> dict[str, str]:
    """Give the titles that `read_fred` puts in ``descriptions``, FRED-MD's first."""
    return _listed("qd", "description") | _listed("md", "description")


def fred_groups(names: Sequence[str]) -> list[dict[str, list[str]]]:
    """
    Sort `names` into the groups of FRED-MD or FRED-QD, whichever has more of them.

    If the two have as many, FRED-MD's grouping is followed by FRED-QD's.
    """
    lists = [_listed(panel, "group") for panel in ("md", "qd")]
    known = [[name for name in names if name in group_of] for group_of in lists]
    found = []
    for group_of, own in zip(lists, known, strict=True):
        groups: dict[str, list[str]] = {group: [] for group in group_of.values()}
        for name in own:
            groups[group_of[name]].append(name)
        if len(own) == max(map(len, known)):
            found.append({group: some for group, some in groups.items() if some})
    return found
