"""Notes for a figure's reader: without advice, and short in an overlay."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

# What an overlay says in place of a long note. Saved fits hold their doubts as text,
# so they are known by their words. A note that is not here is printed whole.
_BRIEF = {
    r"The instruments are weak": "The instruments are weak.",
    r"The first stage is weak at": "A weak first stage at some horizons.",
    r"The order of the shocks": "The shocks' order is assumed.",
    r"A few extreme dates": "A few extreme dates dominate.",
    r"The panel looks untransformed": "The panel looks untransformed.",
    r"The panel looks stationary": "The panel looks stationary.",
    r"EM did not converge": "EM did not converge.",
    r".*EM filled": "EM filled in extreme values.",
    r"The \w+ VAR is not stable": "The VAR is unstable.",
    r"Identification is weak|Factors \d+ and \d+ have nearly|Two shocks explain nearly"
    r"|The VAR has a root of|The data do not reject|.* is nearly collinear with": (
        "Weak identification."
    ),
    r"Projections on the .* contradict": "Projections contradict some responses.",
    r"Only \d+ of the \d+ rotations": "Few rotations were accepted.",
    r"That impact can be as small as zero": "Some sets are unbounded.",
    r"\d+ draws, \d+ of which failed": "Some draws failed.",
    r"\d+ draws|[\w-]+ intervals\.|Corrected for bias|A series' shock raises": "",
}


class _Advised(str):
    """A note that ends in advice to the user; `fact` is the rest of it."""

    __slots__ = ("fact",)
    fact: str


def advised(text: str, start: str = "; ") -> str:
    """Mark a note's end, from its last `start`, as advice that figures leave out."""
    if start not in text:
        return text
    note = _Advised(text)
    note.fact = text.rpartition(start)[0].rstrip(".") + "."
    return note


def joined(*notes: str) -> str:
    """Make one note of several, whose advice figures still leave out."""
    note = _Advised(" ".join(filter(None, notes)))
    note.fact = " ".join(for_reader(notes))
    return note


def for_reader(notes: Iterable[str]) -> list[str]:
    """Give each note once, without its advice."""
    facts = (note.fact if isinstance(note, _Advised) else note for note in notes)
    return list(dict.fromkeys(filter(None, facts)))


def _brief(note: str) -> str:
    return next((s for pattern, s in _BRIEF.items() if re.match(pattern, note)), note)


def merge_notes(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Shorten several models' notes, and say whose each is unless all have it."""
    owners: dict[str, list[str]] = {}
    for label, own in notes.items():
        for note in for_reader(map(_brief, for_reader(own))):
            owners.setdefault(note, []).append(str(label))
    if len(sizes := [note for note in owners if note.startswith("Shock size")]) > 2:
        owners = {note: who for note, who in owners.items() if note not in sizes}
        owners = {"The shocks' sizes differ.": list(notes), **owners}
    gap = "; " if any("," in str(label) for label in notes) else ", "
    return [
        note if len(who) == len(notes) else f"{note.rstrip('.')} ({gap.join(who)})."
        for note, who in owners.items()
    ]
