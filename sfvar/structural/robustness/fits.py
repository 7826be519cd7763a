"""The table of the fits themselves: their size, their strength and their doubts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from sfvar.base.display.tables import fixed
from sfvar.base.responses import ImpulseResponses
from sfvar.data.dates import format_span
from sfvar.numerics import var

_MEANINGS = {
    "weak": "Weak: the instruments' effective F is below its critical value.",
    "unstable": "Unstable: the VAR's largest eigenvalue is too large.",
}


class Compared(NamedTuple):
    """A fit, its responses, and its shocks' correlations with the baseline's."""

    results: Any
    irf: ImpulseResponses
    correlations: list[float]

    @property
    def flags(self) -> list[str]:
        """The doubts that a word can name."""
        evidence = self.results._fit.evidence
        weak = evidence is not None and evidence.first_stage.is_weak
        fitted = self.results._fitted
        unstable = fitted.is_unstable
        return ["weak"] * bool(weak) + ["unstable"] * bool(unstable)

    @property
    def caveats(self) -> list[str]:
        """The other doubts."""
        fit, form = self.results._fit, self.results._fitted.form
        own = fit.scheme_caveats
        own = fit.scheme.fit_caveats(form) if own is None else own
        return list(dict.fromkeys([*own, *fit.data_caveats]))

    def facts(self, shocks: list[str]) -> dict[str, Any]:
        """Give its row of `Robustness.fits`."""
        res = self.results
        row = {"k_factors": res.k_factors, "lags": res.k_ar, "nobs": res.nobs}
        row["sample"] = format_span(res._inputs.index)
        if res._fit.evidence is not None:
            row["effective_f"] = res.first_stage.effective_f
        row["eigenvalue"] = var.spectral_radius(res.coefs)
        for shock, value in zip(shocks, self.correlations, strict=True):
            row["correlation" + f" {shock}" * (len(shocks) > 1)] = value
        said = [_MEANINGS[flag] for flag in self.flags] + self.caveats
        return row | {"doubts": " ".join(said)}


def mark_doubts(fits: Mapping[str, Compared]) -> tuple[dict[str, str], list[str]]:
    """Give each fit's doubts as words and numbers, and the notes that explain them."""
    caveats = {label: fit.caveats for label, fit in fits.items()}
    every = list(dict.fromkeys(text for own in caveats.values() for text in own))
    shared = [text for text in every if all(text in own for own in caveats.values())]
    some = [text for text in every if text not in shared]
    keys = {text: f"[{i + 1}]" for i, text in enumerate(some)}
    marks = {
        label: ", ".join(fit.flags + [keys[t] for t in caveats[label] if t in keys])
        for label, fit in fits.items()
    }
    raised = {flag for fit in fits.values() for flag in fit.flags}
    notes = [text for flag, text in _MEANINGS.items() if flag in raised]
    notes += [f"{key} {text}" for text, key in keys.items()]
    return marks, notes + [f"All fits: {text}" for text in shared]


def printed_fits(fits: pd.DataFrame, marks: Mapping[str, str]) -> pd.DataFrame:
    """Lay out `Robustness.fits` as text; a fit without marks has failed."""
    columns = {
        "k_factors": ("Factors", 0),
        "lags": ("Lags", 0),
        "nobs": ("Obs.", 0),
        "effective_f": ("Eff. F", 1),
        "eigenvalue": ("Eigenvalue", 3),
    }
    for name in fits.filter(like="correlation"):
        columns[name] = (name.replace("correlation", "Corr.", 1), 2)
    if not fits["k_factors"].any():
        del columns["k_factors"]
    table = pd.DataFrame(index=fits.index.rename(None))
    for name, (heading, decimals) in columns.items():
        if name in fits:
            table[heading] = [fixed(v, decimals) for v in fits[name].astype(float)]
    if any(doubts := [marks.get(label, "failed") for label in fits.index]):
        table["Doubts"] = doubts
    return table
