"""A study as plain tables and values, which remembers the line that each key came from."""

import re
import tomllib
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Final

from epithresh.errors import InputError, Place
from epithresh.model.grouping import Grouping
from epithresh.model.names import INVISIBLE, MINUS_SIGNS, NAME, plain_letters
from epithresh.model.origin import Origin

Key = tuple[str | int, ...]

CHANGE_KEYS: Final = ("to", "at_least", "at_most", "factor")
"""A table with one of these is a scenario's change of one parameter."""
DERIVATIVE_REMEDY = 'Under [equations], put the name alone on the left, as in I = "beta*S*I - gamma*I".'

_PIECE = re.compile(
    r'''(?P<string>"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*')'''
    r"""|(?P<curly>[“„”][^“”"\n]*[”“"]|[‘’][^‘’\n]*[’‘])|(?P<comment>\#[^\n]*)|(?P<mark>[\[\]{}=,\n])"""
    r"""|(?P<space>[^\S\n]+)|(?P<word>[^\s\[\]{}=,\#"'“„”‘’]+|.)""",
    re.DOTALL,
)
_BEFORE_EQUALS = re.compile(r"[^\S\n]*=")
_PLAIN_SIGNS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys(INVISIBLE))


@dataclass(frozen=True)
class Document:
    """``tables`` has the shape of a study file; ``places`` maps the path of a key to its value's place."""

    source: str
    tables: dict[str, Any]
    places: dict[Key, Place] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    origins: tuple[Origin, ...] = ()
    """Where each number that was read from a data file came from."""
    grouping: Grouping | None = None
    """How these tables were expanded from groups, if they were."""

    def place(self, *key: str | int) -> Place:
        """The place of a value, or else of the nearest table around it."""
        for length in range(len(key), 0, -1):
            if key[:length] in self.places:
                return self.places[key[:length]]
        return Place(self.source)

    def key_place(self, *key: str | int) -> Place:
        """The place of a key itself."""
        place = self.place(*key)
        column = place.text.rfind(str(key[-1]), 0, place.column or None)
        return place if column < 0 else Place(place.source, place.line, place.text, column, len(str(key[-1])))

    def over(self, base: "Document") -> "Document":
        """``base`` with this document laid over it: tables merge key by key, and anything else is replaced."""
        tables = _merged(base.tables, self.tables, ())
        places, warnings = base.places | self.places, base.warnings + self.warnings
        return replace(base, source=self.source, tables=tables, places=places, warnings=warnings)


def _merged(base: dict[str, Any], top: dict[str, Any], path: tuple[str, ...]) -> dict[str, Any]:
    # A threshold given in one form replaces one inherited in the other.
    rivals = {"threshold", "threshold_multiple"} if path == ("fit",) else set()
    result = {key: value for key, value in base.items() if not (key in rivals and rivals & top.keys())}
    for key, value in top.items():
        nested = _merges(value, (*path, key)) and _merges(base.get(key), (*path, key))
        result[key] = _merged(base[key], value, (*path, key)) if nested else value
    return result


def _merges(value: object, path: tuple[str, ...]) -> bool:
    """A value from a file, a series and a scenario's change are each one value, and the order of ``vary`` counts."""
    if not isinstance(value, dict) or path == ("report", "vary"):
        return False
    named = len(path) == 1 or path[:-1] in (("fit",), ("scenarios",))  # Here the keys are the user's own names.
    changes = CHANGE_KEYS if path[0] == "scenarios" else ()
    return named or value.keys().isdisjoint(("file", "indicator", "times", *changes))


def read_toml(text: str, source: str) -> Document:
    """Parse a study file. Decimals keep their printed digits, which [published] needs."""
    text = _PIECE.sub(_mended, text)
    try:
        tables = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), text, source) from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError(
            "a value is nested too deeply or has too many digits", "Check that this is a study file.", Place(source)
        ) from None
    return Document(source, tables, _Locator(text, source).run())


def _mended(piece: re.Match[str]) -> str:
    """Undo what pasting from a PDF or word processor does outside strings, and quote Greek keys as TOML demands."""
    text, kind = piece[0], piece.lastgroup
    if text.isascii() or kind == "comment":
        return text
    if kind == "space":
        return " " * len(text)
    if kind == "curly":
        text = f'"{text[1:-1]}"'
    is_key = _BEFORE_EQUALS.match(piece.string, piece.end()) is not None
    if kind != "word":
        return plain_letters(text) if is_key else text
    parts = plain_letters(text.translate(_PLAIN_SIGNS)).split(".")
    return ".".join(f'"{part}"' if not part.isascii() and re.fullmatch(NAME, part) else part for part in parts)


def _syntax_error(message: str, text: str, source: str) -> InputError:
    lines = text.split("\n")
    position = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)", message)
    if position and position[1]:
        number, column = int(position[1]), int(position[2]) - 1
    else:
        number, column = len(text.rstrip().split("\n")), 0
    line = lines[number - 1]
    problem = message[: position.start()] if position else message
    if "overwrite" in problem or "twice" in problem or "Duplicate" in problem:
        problem, remedy = "this key or table is given twice", "Keep one of the two. Each flow begins with [[flows]]."
    elif re.match(r"\s*(d\w+\s*/\s*dt|\w+['′])\s*=", line):
        remedy = DERIVATIVE_REMEDY
    elif re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write numbers with a decimal point and no thousands separator, as in 1234.5."
    elif re.search(r"=\s*-?(\.\d+|\d+\.)\s*($|#)", line):
        remedy = "A number needs a digit on both sides of its point, as in 0.5 or 2.0."
    elif line.count('"') % 2:
        remedy = "Close the quotation marks."
    elif "\\" in line:
        remedy = "Use / in place of \\, or put the text in single quotes."
    elif "=" in line and "[" not in line and "{" not in line:
        remedy = 'Put text and expressions in quotes, as in mu = "1/70", and one key on each line.'
    else:
        remedy = "Each line is key = value, [table] or [[list]]. Check the brackets and commas here and just above."
    return InputError(
        f"not valid TOML: {problem[0].lower()}{problem[1:]}", remedy, Place(source, number, line, column, 1)
    )


class _Locator:
    """Walks text that is known to be valid TOML and notes where each key's value stands."""

    def __init__(self, text: str, source: str) -> None:
        self._source, self._lines = source, text.split("\n")
        self._line_starts = [0, *(match.end() for match in re.finditer("\n", text))]
        self._pieces = [p for p in _PIECE.finditer(text + "\n") if p.lastgroup not in ("space", "comment")][::-1]
        self._places: dict[Key, Place] = {}
        self._list_lengths: dict[Key, int] = {}

    def run(self) -> dict[Key, Place]:
        table: Key = ()
        while self._pieces:
            if self._pieces[-1][0] == "\n":
                self._pieces.pop()
            elif self._pieces[-1][0] == "[":
                table = self._header()
            else:
                self._value((*table, *self._key("=")))
        return self._places

    def _note(self, key: Key, piece: re.Match[str], whole_line: bool = False) -> None:
        index = bisect_right(self._line_starts, piece.start()) - 1
        span = (0, 0) if whole_line else (piece.start() - self._line_starts[index], len(piece[0]))
        self._places[key] = Place(self._source, index + 1, self._lines[index], *span)
        for length in range(1, len(key)):
            self._places.setdefault(key[:length], self._places[key])

    def _key(self, closing: str) -> list[str]:
        parts: list[str] = []
        while (piece := self._pieces.pop())[0] != closing:
            parts += [piece[0][1:-1]] if piece.lastgroup == "string" else filter(None, piece[0].split("."))
        return parts

    def _header(self) -> Key:
        opening = self._pieces.pop()
        is_list = self._pieces[-1][0] == "["
        if is_list:
            self._pieces.pop()
        *parents, last = self._key("]")
        key: Key = ()
        for part in parents:
            key = (*key, part)
            if key in self._list_lengths:
                key = (*key, self._list_lengths[key] - 1)
        key = (*key, last)
        if is_list:
            self._pieces.pop()
            self._list_lengths[key] = self._list_lengths.get(key, 0) + 1
            key = (*key, self._list_lengths[key] - 1)
        self._note(key, opening, whole_line=True)
        return key

    def _value(self, key: Key) -> None:
        first = self._pieces.pop()
        self._note(key, first)
        closing = {"[": "]", "{": "}"}.get(first[0])
        if closing is None:
            while self._pieces[-1].lastgroup == "word":  # The clock time after a date.
                self._pieces.pop()
            return
        index = 0
        while self._pieces[-1][0] != closing:
            if self._pieces[-1][0] in (",", "\n"):
                self._pieces.pop()
            else:
                self._value((*key, index) if closing == "]" else (*key, *self._key("=")))
                index += 1
        self._pieces.pop()
