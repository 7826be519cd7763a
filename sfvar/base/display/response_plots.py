"""Small multiples of impulse responses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from sfvar._limits import USUAL_ALPHA, check_choice, check_flag, check_level
from sfvar._typing import Array, Columns
from sfvar.base.display import plotting as style
from sfvar.base.display.labels import Labels
from sfvar.base.display.notes import merge_notes
from sfvar.base.display.sheet import Sheet, Size, Target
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
_RESPONSE = "sfvar-response"
# Ticks that fall on whole years, where the frequency allows.
_YEAR_STEPS = {"months": [1, 1.2, 2, 2.4, 3, 6, 10], "quarters": [1, 2, 4, 8, 10]}


def plot_irfs(
    irfs: Mapping[str, ResponseValues],
    *,
    impulse: Columns | Mapping[str, Columns] | None = None,
    response: Columns | None = None,
    signif: float | Sequence[float] = USUAL_ALPHA,
    cumulative: bool = False,
    plot_stderr: bool | str = True,
    simultaneous: bool = False,
    figsize: Size = None,
    ax: Target = None,
    notes: bool = True,
) -> Figure:
    """
    Overlay the responses of several models.

    Parameters
    ----------
    irfs : dict
        The legend's labels, and what each model's ``irf`` returned.
    impulse : name, list of names or dict, optional
        The shocks to show; a dict gives each label its own. A model with a single
        shock is shown whatever that shock is called. By default, models with the
        same shocks are matched by name, and others by position.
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
    ax : Axes or list of Axes, optional
        Draw in these, one for each panel, and not in a new figure.
    notes : bool
        False leaves out the footnote.

    Returns
    -------
    Figure
    """
    if not isinstance(irfs, Mapping) or not irfs:
        raise TypeError('irfs must be a dict such as {"label": results.irf()}.')
    for label, irf in irfs.items():
        if not isinstance(irf, ResponseValues):
            raise TypeError(f"irfs[{label!r}] must be what results.irf() returns.")
    sheet, models = Sheet(figsize, ax, notes), list(irfs.values())
    lead = models[0]._labels
    asked = [signif] if signif is USUAL_ALPHA else np.ravel(signif).tolist()
    levels = sorted((check_level(a, "signif") for a in asked), reverse=True)
    series, note = _series(models, response)
    shocks, shock_note = _shocks(irfs, impulse)
    width = len(shocks[0])
    cumulative = check_flag(cumulative, "cumulative")
    simultaneous = check_flag(simultaneous, "simultaneous")
    shaded = list(irfs)
    if isinstance(plot_stderr, str):
        check_choice(plot_stderr, "plot_stderr", ("all",))
    else:
        shaded = shaded[: check_flag(plot_stderr, "plot_stderr")]

    columns = width if width > 1 and len(series) > 1 else None
    axes = sheet.panels(len(series) * width, columns)
    # Whatever bands refuse, they refuse before anything is drawn.
    bands = {
        label: [irfs[label]._sets(a, cumulative, simultaneous) for a in levels]
        for label in shaded
        if levels and irfs[label]._bands.has_bands(cumulative)
    }
    known = (m._labels.period for m in models if m._labels.period != "periods")
    period = " / ".join(dict.fromkeys(known)) or "periods"
    legend, odd, extras = {}, set(), set()
    for panel, (i, column) in zip(axes, product(series, range(width)), strict=True):
        sets, name = [], lead.names[i]
        # Responses that were drawn here before keep their looks to themselves.
        used = sum(line.get_gid() == _RESPONSE for line in panel.lines)
        for m, (label, irf) in enumerate(irfs.items()):
            row, j = position(name, irf.names, "response"), shocks[m][column]
            color = style.color(used + m)
            (legend[label],) = panel.plot(
                irf._point(cumulative)[:, row, j],
                color=color,
                linestyle=style.LINES[(used + m) % len(style.LINES)],
                marker="o" if irf.periods == 0 else None,
                gid=_RESPONSE,
            )
            extras.add(irf._decorate(panel, row, j, cumulative, color))
            for pieces, empty in bands.get(label, ()):
                sets.append((pieces[:, row, j], empty[:, row, j], color))
        style.zero_line(panel)
        odd |= _shade(panel, sets)
        title = _title(models, name)
        if width > 1:
            each = zip(models, shocks, strict=True)
            drawn = (_title(models, m.shock_names[js[column]]) for m, js in each)
            title = f"{' / '.join(dict.fromkeys(drawn))} → {title}"
        units = [m._labels.unit(m.names.index(name)) for m in models]
        style.name_panel(panel, title, " / ".join(dict.fromkeys(filter(None, units))))
    label_horizons(sheet, axes, period)

    shading = {key: irfs[key]._bands.describe(levels, simultaneous) for key in bands}
    lines = [*sorted(extras), *_notes(irfs, shading, [lead.names[i] for i in series])]
    lines += [
        *(text for key, text in _ODD_SETS.items() if key in odd),
        note,
        shock_note,
    ]
    title = "Cumulative responses" if cumulative else "Responses"
    pairs = zip(models, shocks, strict=True)
    named = {irf.shock_names[j] for irf, found in pairs for j in found}
    if all(irf._labels.quantity == "multiplier" for irf in models):
        title = lead.heading(cumulative)
    elif len(named) == 1 and named != {"shock"}:
        title += f" to the {_title(models, lead.shocks[shocks[0][0]])} shock"
    return sheet.finish(title, lines, legend if len(models) > 1 or any(irfs) else None)


def label_horizons(sheet: Sheet, axes: list[Axes], period: str) -> None:
    """Put ticks on whole horizons, and say under the panels what those count."""
    steps = _YEAR_STEPS.get(period, [1, 2, 5, 10])
    for ax in axes:
        ax.locator_params("x", integer=True, nbins=6, steps=steps)
    sheet.label_bottom(period.capitalize())


def _title(models: list[ResponseValues], name: str) -> str:
    """Give the first readable name that a model has for a series, or for its shock."""
    titles = (irf._labels.title_of(name) for irf in models)
    return next((title for title in titles if title != name), name)


def _notes(
    irfs: Mapping[str, ResponseValues], shading: dict[str, str], shown: list[str]
) -> list[str]:
    """Say what is shaded and what is in doubt: in full for one model, else briefly."""
    own = {
        label: [
            *(irf._bands.notes() if label in shading else ()),
            *irf._notes,
            irf._labels.check_note([irf.names.index(name) for name in shown]),
        ]
        for label, irf in irfs.items()
    }
    lines = []
    for text in dict.fromkeys(shading.values()):
        owners = [str(label) for label in shading if shading[label] == text]
        whose = "" if len(owners) == len(irfs) else f" ({', '.join(owners)})"
        lines.append(f"Shaded{whose}: {text}")
    return lines + (merge_notes(own) if len(irfs) > 1 else own.popitem()[1])


def _series(
    models: list[ResponseValues], response: Columns | None
) -> tuple[list[int], str]:
    """Find the first model's series to show: by default, some that all models have."""
    lead = models[0]._labels
    if response is not None:
        return lead.find(response, "response"), ""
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
    chosen: list[list[int]] = []
    order: list[str] = []
    note = ""
    for label, irf in irfs.items():
        keys = impulse.get(label) if isinstance(impulse, Mapping) else impulse
        if len(irfs) > 1 and len(irf.shock_names) == 1:
            keys = None
        found, note = irf._labels.choose_shocks(keys)
        own = {irf.shock_names[j]: j for j in found}
        order = order if chosen else list(own)
        if keys is None and set(own) == set(order):
            found = [own[name] for name in order]
        chosen.append(found)
    if len({len(found) for found in chosen}) > 1:
        raise ValueError(
            "The models have different numbers of shocks. Name the shock to compare: "
            'impulse="name", or impulse={"label": "name", ...}.'
        )
    return chosen, note if len(irfs) == 1 else ""


def _shade(ax: Axes, sets: list[tuple[Array, Array, Any]]) -> set[str]:
    """Shade sets, (horizons, pieces, 2), and mark the empty; return the odd shapes."""
    plain = []
    for pieces, _, color in sets:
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
    ends = np.concatenate([pieces[np.isfinite(pieces)] for pieces, *_ in sets])
    if len(ends):  # show where rays start, unless that would flatten the response
        span = top - bottom
        bottom = min(bottom, max(ends.min() - 0.1 * span, bottom - span))
        top = max(top, min(ends.max() + 0.1 * span, top + span))
    odd = set()
    for (pieces, empty, color), done in zip(sets, plain, strict=True):
        marks: dict[str, Any] = {"color": color, "ms": 3, "ls": "", "clip_on": False}
        h, k = np.nonzero(~np.isnan(pieces[..., 0]) & ~done[:, None])
        low, high = np.clip(pieces[h, k], bottom, top).T
        ax.bar(h, high - low, 1.0, low, color=color, alpha=0.18, lw=0)
        for side, edge, marker in ((0, bottom, "v"), (1, top, "^")):
            if len(at := np.flatnonzero(np.isinf(pieces[..., side]).any(axis=1))):
                ax.plot(at, np.full(len(at), edge), marker=marker, **marks)
                odd.add("open")
        if len(at := np.flatnonzero(empty)):
            ax.plot(at, np.full(len(at), bottom), marker="x", **marks)
            odd.add("empty")
        if k.any():
            odd.add("split")
    ax.set_ylim(bottom, top)
    return odd
