"""
Pickles of responses and variance shares, whose bands are computed at first need.

Such a pickle holds the fit's records, the call that made the object, and any draws.
Loading repeats the call, which takes those draws in place of making its own.
"""

from __future__ import annotations

import copyreg
import inspect
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from sfvar._pickles import earlier
from sfvar._pickles.paths import classes
from sfvar._typing import Array
from sfvar.base.bands import Bands
from sfvar.base.draws import KeptSeed
from sfvar.base.records import saved_fields


class StoredBands(Bands):
    """The bands that a pickle had computed, where its call cannot be repeated."""

    label = "stored"

    def __init__(self, point: Array, stored: dict[Any, Any]) -> None:
        super().__init__(point)
        self.stored = stored

    def refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Say why there is nothing more."""
        raise ValueError(
            "This pickle holds only the bands and sets that had been computed. Its "
            "data had been removed, or this release corrects its estimates. Fit the "
            "model again, or use the estimates alone, as in plot(plot_stderr=False)."
        )

    # It also stands for the models of an identified set.
    draws = median = ends = reduce = aggregate = refuse

    def stderr(self, cumulative: bool) -> Array:
        """Give the stored standard errors."""
        key = "stderr", cumulative
        return self.stored[key] if key in self.stored else self.refuse()

    def conf_int(self, *args: Any) -> tuple[Array, Array]:  # type: ignore[override]
        """Give the stored ends."""
        return self.stored.get(("conf_int", *args)) or self.refuse()

    def pieces(self, alpha: float, cumulative: bool) -> Array | None:
        """Give the stored sets, if they may be split."""
        return self.stored.get(("pieces", alpha, cumulative))


def _shown(state: dict[str, Any]) -> dict[str, Any]:
    """Pick the attributes that a user has seen, and that loading must not change."""
    return {k: v for k, v in state.items() if k[0] != "_" or k in ("_labels", "_notes")}


def _resume(kept: dict[str, Any], source: Any) -> Any:
    """Give a source its draws, and the counts that its notes report."""
    vars(source).update(kept["counts"])
    if not isinstance(draws := kept["draws"], dict):
        return draws
    saved = {
        name: getattr(draws["model"], name) for name in saved_fields(source.sample)
    }
    model = replace(source.sample, **saved)
    return classes()["Draws"](**draws | {"model": model})


def _repeat(call: dict[str, Any]) -> Any:
    """Rebuild the results from their records, and call their method."""
    model = call["model"]._from_inputs(call["inputs"])
    seed = None
    if call["entropy"] is not None:
        seed = KeptSeed(call["entropy"])
        seed.resume = call["kept"] and partial(_resume, call["kept"])
    method = getattr(call["results"](model, call["fit"]), call["method"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they were given when the object was made
        return method(**call["arguments"] | {"rng": seed})


def _first_match(calls: Iterable[dict[str, Any]], point: Array) -> Any:
    """Find a call that gives the pickled estimates, as only its bands go with them."""
    size = 1e-6 * abs(point).max(axis=(0, 2), keepdims=True)
    for call in calls:
        with suppress(ValueError):
            found = _repeat(call)
            again = found._bands.point
            if again.shape == point.shape and not (abs(again - point) > size).any():
                return found
    return None


def reduce(self: Any, protocol: Any) -> Any:
    """Pickle the call that made the object, in place of its private parts."""
    state, bands = vars(self), self._bands
    if "_call" in state:
        call = dict(self._call)
        signature = inspect.signature(getattr(call["results"], call["method"]))
        args, kwargs = call["arguments"]
        call["arguments"] = dict(zip([*signature.parameters][1:], args, strict=False))
        call["arguments"] |= kwargs | {"rng": None}
        source = getattr(bands, "source", None)
        seed = source.plan.seed if source else getattr(bands, "seed", None)
        call["entropy"], call["kept"] = seed and seed.entropy, None
        if source and ("draws" in vars(source) or getattr(seed, "resume", None)):
            draws = source.draws
            if isinstance(draws, tuple):
                draws = draws._asdict() | {"model": draws.model.as_saved()}  # type: ignore[attr-defined]
            call["kept"] = earlier.kept_draws(source, draws)
        state = _shown(state) | {"_call": call, "_point": bands.point}
        state["_done"] = earlier.computed(bands)
    elif "_sums" in state:  # they are formed again from the responses that were summed
        state = _shown(state) | {"_sums": self._sums, "_point": bands.point}
        done = earlier.computed(bands).items()
        state["_done"] = {key: value for key, value in done if key[0][0] != "_"}
    public = next(cls for cls in type(self).mro() if cls.__module__ == "sfvar")
    return copyreg._reconstructor, (public, object, None), state  # type: ignore[attr-defined]


def _sum_again(state: dict[str, Any]) -> Any:
    """Aggregate the loaded responses, unless only their stored bands are left."""
    whole, weights = state["_sums"]
    if isinstance(whole._bands, StoredBands):
        return None
    found = whole._summed(weights, state["_labels"], state["_notes"])
    found._sums = whole, weights
    return found


def restore(self: Any, state: dict[str, Any]) -> None:
    """Load what `reduce` wrote, or what an earlier release did."""
    bands = state.get("_bands")
    if isinstance(bands, StoredBands | classes()["GivenBands"]):
        vars(self).update(state)
        return
    if "_sums" in state:
        point, stored, found = state["_point"], state["_done"], _sum_again(state)
    elif "_call" in state:
        point, stored = state["_point"], state["_done"]
        found = _first_match([state["_call"]], point)
    else:
        point, stored, calls = earlier.read(state)
        found = _first_match(calls, point)
    if found is not None:
        self.__class__, self.__dict__ = type(found), vars(found)
    else:
        self._bands = self._models = StoredBands(point, stored)
        self._shares, self._sizing = point, None
    vars(self).update(_shown(state))


def shallow_copy(self: Any) -> Any:
    """Share the bands with the copy, which `reduce` would not."""
    twin = object.__new__(type(self))
    vars(twin).update(vars(self))
    return twin
