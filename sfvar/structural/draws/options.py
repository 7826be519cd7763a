"""The options of the sources of draws."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sfvar._limits import check_choice, check_count, check_flag
from sfvar._typing import Array
from sfvar.data.frames import listing
from sfvar.numerics.resample import default_block_length, volatility_block_length
from sfvar.structural._procedure import Procedure
from sfvar.structural.draws.innovations import (
    DrawnInnovations,
    SignedInnovations,
    WildInnovations,
)
from sfvar.structural.draws.noise import (
    BlockNoise,
    Noise,
    RowNoise,
    SeriesNoise,
    SieveNoise,
    WildNoise,
)

SOURCES = ("bootstrap", "posterior")
INTERVALS = ("percentile", "hall", "percentile-t")


class Resamplers(NamedTuple):
    """Resamplers of the noise and the innovations, and the latter's block length."""

    noise: type[Noise]
    innovations: type[DrawnInnovations] = DrawnInnovations
    blocks: Callable[[Array], int] | None = None


# What each value of `resample` names; "panel" draws the data and needs neither.
RESAMPLERS = {
    "sieve": Resamplers(SieveNoise, SignedInnovations, volatility_block_length),
    "series": Resamplers(SeriesNoise),
    "rows": Resamplers(RowNoise),
    "wild": Resamplers(WildNoise),
    "blocks": Resamplers(BlockNoise),
}
# A plain VAR has no noise, so there these apply to the innovations.
PLAIN_RESAMPLERS = RESAMPLERS | {
    "wild": Resamplers(WildNoise, WildInnovations),
    "blocks": Resamplers(
        BlockNoise, blocks=lambda resid: default_block_length(len(resid))
    ),
}


class BootstrapOptions(NamedTuple):
    """The checked keywords of the bootstrap, and the posterior's `stable`."""

    reestimate_factors: bool
    bias_correction: bool | str
    interval: str
    resample: str
    block_length: int | None
    stable: bool | None = None


def parse_options(procedure: Procedure, given: Mapping[str, Any]) -> BootstrapOptions:
    """Check the bootstrap's keywords, before any work is done."""
    if unknown := [key for key in given if key not in BootstrapOptions._fields]:
        raise TypeError(
            f"Unknown arguments: {listing(unknown)}. The bootstrap takes "
            f"{listing(BootstrapOptions._fields[:-1])}, and the posterior 'stable'."
        )
    resample = check_choice(
        given.get("resample") or "sieve", "resample", (*RESAMPLERS, "panel")
    )
    if (length := given.get("block_length")) is not None:
        length = check_count(
            length, "block_length", 1, max(len(procedure.dates) // 3, 1)
        )
    correction = given.get("bias_correction", resample != "panel")
    if not isinstance(correction, str):
        correction = check_flag(correction, "bias_correction")
    elif correction != "kilian":
        raise TypeError(
            f"bias_correction must be True, False or 'kilian', not {correction!r}."
        )
    stable = given.get("stable")
    options = BootstrapOptions(
        check_flag(given.get("reestimate_factors", True), "reestimate_factors"),
        correction,
        check_choice(given.get("interval", "percentile"), "interval", INTERVALS),
        resample,
        length,
        None if stable is None else check_flag(stable, "stable"),
    )
    procedure.scheme.check_resampling(resample)
    if resample == "panel":
        procedure.require_stationary("resample='panel'", "Use the default")
    if resample == "panel" and options.bias_correction:
        raise ValueError(
            "resample='panel' draws from the data, not from a model that could be "
            "corrected. Leave bias_correction out."
        )
    if options.interval == "percentile-t":
        procedure.require_stationary("interval='percentile-t'", "Use the default")
        procedure.require_delta("interval='percentile-t'")
    return options


def check_source(kind: str, options: BootstrapOptions) -> str:
    """Check the name of a source of draws, and that no option is the other's."""
    kind = check_choice(kind, "bands", SOURCES)
    default = BootstrapOptions(True, True, "percentile", "sieve", None)
    changed = [k for k, v in options._asdict().items() if v != getattr(default, k)]
    if wrong := [k for k in changed if (k == "stable") != (kind == "posterior")]:
        other = SOURCES[kind == "bootstrap"]
        raise ValueError(f"{listing(wrong)} apply only with bands={other!r}.")
    return kind
