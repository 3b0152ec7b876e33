"""The errors that users see, and the places in their files that those errors point to."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, replace

_SHOWN_WIDTH = 110


class EpithreshError(Exception):
    """Base of every error that epithresh raises on purpose."""


class ComputationError(EpithreshError):
    """The input was understood, but the computation could not give an answer."""


@dataclass(frozen=True)
class Place:
    """A file or option, and where known the line and the span of characters within it."""

    source: str
    line: int | None = None
    text: str = ""
    column: int = 0
    width: int = 0

    def narrowed(self, expression: str, offset: int, width: int) -> "Place":
        """The span at ``offset`` within ``expression``, if that expression stands on this line."""
        found = self.text.find(expression, self.column)
        return self if found < 0 else replace(self, column=found + offset, width=max(width, 1))

    def excerpt(self) -> list[str]:
        """The user's line with the span marked under it."""
        if not self.text.strip():
            return []
        first = max(len(self.text) - len(self.text.lstrip()), self.column - _SHOWN_WIDTH // 2)
        shown = "".join(c if c.isprintable() else " " for c in self.text[first : first + _SHOWN_WIDTH]).rstrip()
        lines = ["    " + shown]
        if self.width:
            indent = max(self.column - first, 0)
            lines.append("    " + " " * indent + "^" * max(1, min(self.width, len(shown) - indent)))
        return lines


class InputError(EpithreshError):
    """A file, option or argument is wrong. The message gives the place, the fault and the remedy."""

    def __init__(self, problem: str, remedy: str = "", place: Place | None = None) -> None:
        self.problem, self.remedy, self.place = problem, remedy, place
        lines = [problem]
        if place is not None:
            where = place.source if place.line is None else f"{place.source}:{place.line}"
            lines = [f"{where}: {problem}", *place.excerpt()]
        super().__init__("\n".join([*lines, remedy] if remedy else lines))


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """A remedy for an unknown name: the near miss if there is one, then ``otherwise`` or the choices."""
    choices = list(known)
    if not otherwise:
        otherwise = f"Use one of: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else '.'}"
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(name[:100].casefold(), folded, n=1, cutoff=0.7)
    if not close:
        return otherwise
    return f'Did you mean "{folded[close[0]]}"? Otherwise {otherwise[0].lower()}{otherwise[1:]}'


def require_count(name: str, value: int, least: int, most: int) -> None:
    """Refuse a whole-number argument that lies outside its range."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise InputError(f"{name} cannot be {value}", f"Give a whole number from {least:,} to {most:,}.")
