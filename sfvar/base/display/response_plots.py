"""Small multiples of impulse responses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from sfvar._limits import check_choice, check_level
from sfvar._typing import Array, Columns
from sfvar.base.display import plotting as style
from sfvar.base.display.labels import Labels
from sfvar.base.response_values import ResponseValues
from sfvar.data.frames import listing, position

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ODD_SETS = {
    "open": "Triangles: the set is unbounded on that side.",
    "split": "A gap in a bar: the set is split.",
    "empty": "Crosses: the set is empty.",
}
# Ticks that fall on whole years, where the frequency allows.
_YEAR_STEPS = {"months": [1, 1.2, 2, 2.4, 3, 6, 10], "quarters": [1, 2, 4, 8, 10]}


def plot_irfs(
    irfs: Mapping[str, ResponseValues],
    *,
    impulse: Columns | Mapping[str, Columns] | None = None,
    response: Columns | None = None,
    signif: float | Sequence[float] = 0.05,
    cumulative: bool = False,
    plot_stderr: bool | str = True,
    simultaneous: bool = False,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """
    Overlay the responses of several models.

    Parameters
    ----------
    irfs : dict
        The legend's labels, and what each model's ``irf`` returned.
    impulse : name, list of names or dict, optional
        The shocks to show; a dict gives each label its own. A model with a single
        shock is shown whatever that shock is called.
    response : name or list of names, optional
        The series. By default at most 12 of those that all models have.
    signif : float or list of float
        One minus the level of each band.
    cumulative : bool
        Plot the cumulated responses.
    plot_stderr : bool or "all"
        True shades the first model's bands, and ``"all"`` every model's.
    simultaneous : bool
        Shade sup-t bands in place of pointwise ones.
    figsize : (float, float), optional
        In inches.

    Returns
    -------
    Figure
    """
    if not isinstance(irfs, Mapping) or not irfs:
        raise TypeError('irfs must be a dict such as {"label": results.irf()}.')
    for label, irf in irfs.items():
        if not isinstance(irf, ResponseValues):
            raise TypeError(f"irfs[{label!r}] must be what results.irf() returns.")
    models = list(irfs.values())
    lead = models[0]._labels
    levels = sorted(check_level(a, "signif") for a in np.ravel(signif).tolist())[::-1]
    series, note = _series(models, response)
    shocks, shock_note = _shocks(irfs, impulse)
    width = len(shocks[0])
    if isinstance(plot_stderr, str):
        plot_stderr = check_choice(plot_stderr, "plot_stderr", ("all",))
    shaded = 0
    if plot_stderr and levels:
        shaded = len(models) if plot_stderr == "all" else 1

    figure, axes = style.small_multiples(
        len(series) * width, width if width > 1 and len(series) > 1 else None, figsize
    )
    steps = _YEAR_STEPS.get(lead.period, [1, 2, 5, 10])
    legend, odd, extras = {}, set(), set()
    for ax, (i, column) in zip(axes, product(series, range(width)), strict=True):
        sets = []
        for m, (label, irf) in enumerate(irfs.items()):
            row, j = position(lead.names[i], irf.names, "response"), shocks[m][column]
            color = style.COLORS[m % len(style.COLORS)]
            (legend[label],) = ax.plot(
                irf._point(cumulative)[:, row, j],
                color=color,
                linestyle=style.LINES[m % len(style.LINES)],
                linewidth=1.5,
                marker="o" if irf.periods == 0 else None,
            )
            extras.add(irf._decorate(ax, row, j, cumulative, color))
            for alpha in levels if m < shaded else ():
                ends = irf.conf_int(alpha, cumulative, simultaneous)
                pieces = irf._pieces(alpha, cumulative)
                if pieces is None:
                    pieces = np.stack(ends, axis=-1)[..., None, :]
                sets.append((pieces[:, row, j], color))
        style.zero_line(ax)
        odd |= _shade(ax, sets)
        name = lead.title(i)
        if width > 1:
            name = f"{_shock_title(lead, shocks[0][column])} → {name}"
        units = [m._labels.unit(m.names.index(lead.names[i])) for m in models]
        style.name_panel(ax, name, " / ".join(dict.fromkeys(filter(None, units))))
        ax.locator_params("x", integer=True, nbins=6, steps=steps)
    style.label_bottom(axes, lead.period.capitalize())

    notes = sorted(extras)
    for label, irf in list(irfs.items())[:shaded]:
        owner = f" ({label})" if len(models) > 1 else ""
        notes += [f"Shaded{owner}: {irf._band_note(levels, simultaneous)}"]
        notes += irf._bands.notes()
    notes += [text for key, text in _ODD_SETS.items() if key in odd]
    notes += [*_model_notes(irfs), note, shock_note]
    title = "Cumulative responses" if cumulative else "Responses"
    pairs = zip(models, shocks, strict=True)
    if len({irf.shock_names[j] for irf, found in pairs for j in found}) == 1:
        title += f" to the {_shock_title(lead, shocks[0][0])} shock"
    keyed = legend if len(models) > 1 or any(irfs) else None
    return style.finish(figure, title, " ".join(filter(None, notes)), keyed)


def _shock_title(labels: Labels, shock: int) -> str:
    """Call a shock that is named after a series by that series' readable name."""
    name = labels.shocks[shock]
    return labels.title(labels.names.index(name)) if name in labels.names else name


def _model_notes(irfs: Mapping[str, ResponseValues]) -> list[str]:
    """List each note once, saying whose it is unless all the models have it."""
    owners: dict[str, list[str]] = {}
    for label, irf in irfs.items():
        for note in dict.fromkeys(irf._notes):
            owners.setdefault(note, []).append(str(label))
    return [
        note if len(labels) == len(irfs) else f"({', '.join(labels)}) {note}"
        for note, labels in owners.items()
    ]


def _series(
    models: list[ResponseValues], response: Columns | None
) -> tuple[list[int], str]:
    """Find the first model's series to show: by default, some that all models have."""
    lead = models[0]._labels
    if response is not None:
        return lead.choose_series(response, "response")
    common = set.intersection(*(set(irf.names) for irf in models))
    if not common:
        raise ValueError(
            "The models have no series in common; name their columns alike."
        )
    shared = [i for i, name in enumerate(lead.names) if name in common]
    among = Labels(
        tuple(lead.names[i] for i in shared),
        lead.shocks,
        first=tuple(shared.index(i) for i in lead.first if i in shared),
    )
    chosen, note = among.choose_series(None, "response")
    return [shared[i] for i in chosen], note


def _shocks(
    irfs: Mapping[str, ResponseValues], impulse: Columns | Mapping[str, Columns] | None
) -> tuple[list[list[int]], str]:
    """Find each model's shocks, in the order of the plot's columns."""
    if isinstance(impulse, Mapping) and (odd := [k for k in impulse if k not in irfs]):
        raise ValueError(f"impulse has the keys {listing(odd)}, which irfs lacks.")
    chosen, note = [], ""
    for label, irf in irfs.items():
        keys = impulse.get(label) if isinstance(impulse, Mapping) else impulse
        if len(irfs) > 1 and len(irf.shock_names) == 1:
            keys = None
        found, note = irf._labels.choose_shocks(keys)
        chosen.append(found)
    if len({len(found) for found in chosen}) > 1:
        raise ValueError(
            "The models have different numbers of shocks. Name the shock to compare: "
            'impulse="name", or impulse={"label": "name", ...}.'
        )
    return chosen, note if len(irfs) == 1 else ""


def _shade(ax: Axes, sets: list[tuple[Array, str]]) -> set[str]:
    """Shade sets of shape (horizons, pieces, 2); return the odd shapes met."""
    plain = []
    for pieces, color in sets:
        one = np.isfinite(pieces[:, 0]).all(axis=1)
        one &= np.isnan(pieces[:, 1:]).all(axis=(1, 2))
        lower, upper = np.where(one, pieces[:, 0].T, np.nan)
        ax.fill_between(range(len(pieces)), lower, upper, color=color, alpha=0.18, lw=0)
        # A band needs two neighbouring horizons; an interval alone becomes a bar.
        beside = np.pad(one, 1)
        plain.append(one & (beside[:-2] | beside[2:]))
    if all(done.all() for done in plain):
        return set()
    bottom, top = ax.get_ylim()
    ends = np.concatenate([pieces[np.isfinite(pieces)] for pieces, _ in sets])
    if len(ends):  # show where rays start, unless that would flatten the response
        span = top - bottom
        bottom = min(bottom, max(ends.min() - 0.1 * span, bottom - span))
        top = max(top, min(ends.max() + 0.1 * span, top + span))
    odd = set()
    for (pieces, color), done in zip(sets, plain, strict=True):
        marks: dict[str, Any] = {"color": color, "ms": 3, "ls": "", "clip_on": False}
        h, k = np.nonzero(~np.isnan(pieces[..., 0]) & ~done[:, None])
        low, high = np.clip(pieces[h, k], bottom, top).T
        ax.bar(h, high - low, 1.0, low, color=color, alpha=0.18, lw=0)
        for side, edge, marker in ((0, bottom, "v"), (1, top, "^")):
            if len(at := np.flatnonzero(np.isinf(pieces[..., side]).any(axis=1))):
                ax.plot(at, np.full(len(at), edge), marker=marker, **marks)
                odd.add("open")
        if len(at := np.flatnonzero(np.isnan(pieces[:, 0, 0]))):
            ax.plot(at, np.full(len(at), bottom), marker="x", **marks)
            odd.add("empty")
        if k.any():
            odd.add("split")
    ax.set_ylim(bottom, top)
    return odd
