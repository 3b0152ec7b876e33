"""Users' names: which are allowed, and which spellings mean the same name."""

import re
import unicodedata
from collections.abc import Iterable

from epithresh.errors import InputError, Place, suggest

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = rf"[^\W\d{SUPERSCRIPTS}₀-₉¼-¾](?:[^\W{SUPERSCRIPTS}¼-¾]|[\u0300-\u036f])*"
INVISIBLE = "\u00ad\u200b\u200c\u200d\u2060\ufeff"
MINUS_SIGNS = "−‐‑‒–—﹣－"

_GREEK_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau"
GREEK = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", f"{_GREEK_NAMES} upsilon phi chi psi omega".split(), strict=True))
GREEK |= {letter.upper(): name.capitalize() for letter, name in GREEK.items()}


def plain_letters(text: str) -> str:
    """Replace what a PDF puts in place of letters: mathematical italics, ligatures, the micro and ohm signs."""
    return re.sub(
        "[\u00b5\u2126\u210e\ufb00-\ufb06\U0001d400-\U0001d7ff]",
        lambda match: unicodedata.normalize("NFKC", match[0]),
        text.replace("∆", "Δ"),
    )


def _letters_folded(name: str) -> str:
    return unicodedata.normalize("NFKC", plain_letters(name.strip()))


def spelled_out(name: str) -> str:
    """The name with Greek letters written as words and subscripts as digits: ν₁ becomes nu1."""
    return "".join(GREEK.get(letter, letter) for letter in _letters_folded(name))


class Names:
    """Finds the declared name that a spelling stands for. An exact match wins; any other must be the only one."""

    def __init__(self, declared: Iterable[str]) -> None:
        self.declared = dict.fromkeys(declared)
        self._spellings: dict[tuple[int, str], list[str]] = {}
        for name in self.declared:
            for key in enumerate((_letters_folded(name), spelled_out(name))):
                self._spellings.setdefault(key, []).append(name)

    def find(self, name: str) -> str | None:
        if name in self.declared:
            return name
        for key in enumerate((_letters_folded(name), spelled_out(name))):
            matches = self._spellings.get(key, [])
            if len(matches) == 1:
                return matches[0]
        return None

    def require(self, name: str, kind: str, place: Place | None = None, otherwise: str = "") -> str:
        """The declared name, or an error that suggests the near miss."""
        found = self.find(name)
        if found is None:
            raise InputError(f'unknown {kind} "{name}"', suggest(name, self.declared, otherwise), place)
        return found
