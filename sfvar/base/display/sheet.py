"""Where a plot goes: a figure of its own, or the user's axes."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sfvar._limits import check_flag
from sfvar.base.display import plotting as style
from sfvar.base.display.notes import for_reader

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Target: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"
Size: TypeAlias = tuple[float, float] | None

_NOTE = "sfvar-note"


def _given_axes(ax: Any) -> list[Any]:
    from matplotlib.axes import Axes

    if isinstance(ax, Iterable) and not isinstance(ax, str):
        ax = list(ax.values() if isinstance(ax, Mapping) else ax)
    axes = np.array(ax, dtype=object).ravel().tolist()
    if odd := [each for each in axes if not isinstance(each, Axes)]:
        raise TypeError(
            "ax must be a matplotlib Axes, or a list or array of them, not "
            f"{type(odd[0]).__name__}."
        )
    if len(set(axes)) < len(axes):
        raise ValueError("ax holds the same axes twice; each panel needs its own.")
    if len({each.figure.figure for each in axes}) > 1:
        raise ValueError("The axes in ax must belong to one figure.")
    return axes


def _legend(owner: Any, artists: dict[str, Any], **place: Any) -> None:
    key = owner.legend(list(artists.values()), ["key"] * len(artists), **place)
    # Set afterwards, since matplotlib hides labels that start with "_".
    for text, label in zip(key.get_texts(), artists, strict=True):
        text.set_text(style.literal(label, 20))


def _note_look(points: float) -> dict[str, Any]:
    # Lines that LaTeX sets would touch at the usual spacing.
    spacing = {"linespacing": 1.5} if style.rc("text.usetex") else {}
    return {"fontsize": points, "color": style.ink(0.75), **spacing}


def _characters(inches: float, points: float) -> int:
    """Count the characters of a font size that fit in a line."""
    return max(int(126 * inches / points), 12)


class Sheet:
    """
    The arguments that every plot takes, and the axes that they lead to.

    A plot calls `panels`, draws in them, and returns `finish`. Only then does pyplot
    learn of a new figure, so an error leaves none open.
    """

    def __init__(self, figsize: Size, ax: Target, notes: bool) -> None:
        notes = check_flag(notes, "notes")
        if ax is not None and figsize is not None:
            raise ValueError("Pass ax or figsize, not both: the axes have their size.")
        self._figsize, self._notes, self._own = figsize, notes, ax is None
        self._axes = [] if ax is None else _given_axes(ax)

    def panels(
        self,
        count: int,
        columns: int | None = None,
        panel: tuple[float, float] = (2.9, 2.1),
        size: Size = None,
    ) -> list[Any]:
        """Give `count` axes, row by row; `size`, or else `panel`, sizes a figure."""
        from matplotlib.figure import Figure

        if not 0 < count <= style.MOST_PANELS:
            raise ValueError(
                f"A figure holds 1 to {style.MOST_PANELS} panels, not {count}; choose "
                "the series and shocks to plot."
            )
        if not self._own:
            if len(self._axes) != count:
                raise ValueError(
                    f"This plot has {count} panel{'s' * (count > 1)}, and ax holds "
                    f"{len(self._axes)} axes. Pass one for each panel, or choose what "
                    "to plot so that they match."
                )
            return self._axes
        if columns is None:
            columns = (
                count if count < 4 else 2 if count == 4 else 3 if count < 13 else 4
            )
        rows, zoom = math.ceil(count / columns), max(style.rc("font.size") / 10, 1)
        size = size or (max(panel[0] * columns, 5.0), max(panel[1] * rows + 0.8, 3.4))
        size = self._figsize or (size[0] * zoom, size[1] * zoom)
        figure = Figure(figsize=size, layout="constrained")
        self._axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        for ax in self._axes:
            ax.spines[["top", "right"]].set_visible(False)
            ax.margins(x=0)
        return self._axes

    def _lowest(self) -> list[Any]:
        """Find the panels that have no other below them, from the left."""
        boxes = {ax: ax.bbox for ax in self._axes}
        lowest = [
            ax
            for ax, box in boxes.items()
            if not any(
                other.y1 <= box.y0 + 1 and other.fully_containsx((box.x0 + box.x1) / 2)
                for other in boxes.values()
            )
        ]
        return sorted(lowest, key=lambda ax: (round(boxes[ax].y0), boxes[ax].x0))

    def label_bottom(self, text: str) -> None:
        """Label the horizontal axis of the lowest panel in each column."""
        for ax in self._lowest():
            ax.set_xlabel(style.literal(text))

    def key(self, ax: Axes) -> None:
        """Give one panel a legend of its own lines."""
        own = {"frameon": False, "fontsize": style.font_size("legend.fontsize", 0.8)}
        ax.legend(**own if self._own else {})

    def finish(
        self,
        title: str = "",
        notes: Iterable[str] = (),
        legend: dict[str, Any] | None = None,
    ) -> Figure:
        """Add a title, a footnote and a legend of artists keyed by their labels."""
        facts = for_reader(notes) if self._notes else []
        if self._own:
            return self._finish_figure(title, " ".join(facts), legend)
        first = self._axes[0]
        if len(self._axes) == 1 and not first.get_title():
            first.set_title(style.literal(title, 50))
        if legend:
            _legend(first, legend)
        if facts:
            self._note_below(self._lowest()[0], facts)
        return first.figure.figure  # of a subfigure, the whole

    def _note_below(self, ax: Any, facts: list[str]) -> None:
        """Hang the notes from one axes, with any that an earlier plot left there."""
        for old in [text for text in ax.texts if text.get_gid() == _NOTE]:
            facts = for_reader([*old.get_label().split("\n"), *facts])
            old.remove()
        size = 0.8 * style.rc("font.size")
        width = _characters(ax.bbox.width / ax.figure.dpi, size)
        ax.annotate(
            style.literal(textwrap.fill(" ".join(facts), width)),
            (0, 0),
            (0, -size / 2),
            xycoords=("axes fraction", ax.xaxis.label),
            textcoords="offset points",
            va="top",
            annotation_clip=False,
            gid=_NOTE,
            label="\n".join(facts),
            **_note_look(size),
        )

    def _finish_figure(
        self, title: str, note: str, legend: dict[str, Any] | None
    ) -> Figure:
        import matplotlib.pyplot as plt

        figure = self._axes[0].figure
        for ax in self._axes:
            ax.title.set_fontsize(style.font_size("axes.titlesize", 0.9))
            for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
                axis.label.set_fontsize(style.font_size("axes.labelsize", 0.8))
                size = style.font_size(f"{name}tick.labelsize", 0.8)
                axis.set_tick_params(labelsize=size)
                axis.get_offset_text().set_fontsize(size)
        width = figure.get_figwidth()
        if title:
            panels = self._axes[0].title.get_fontsize() / style.rc("font.size")
            size = style.font_size("figure.titlesize", max(panels, 1.1))
            text = style.literal(title, _characters(0.95 * width, size))
            figure.suptitle(text, fontsize=size)
        if note:
            size = style.font_size("figure.labelsize", 0.8)
            text = style.literal(note, _characters(width, size))
            figure.supxlabel(text, **_note_look(size))
        if legend:
            size = style.font_size("legend.fontsize", 0.8)
            _legend(
                figure, legend, loc="outside right center", frameon=False, fontsize=size
            )
        adopt: Any = lambda *args, **kwargs: figure  # noqa: E731
        return plt.figure(FigureClass=adopt)
