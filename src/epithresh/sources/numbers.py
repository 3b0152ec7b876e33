"""Numbers as people write them: with either decimal mark, thousands separators, percent signs or a missing-value code.

The decimal mark is settled once for a table, from the cells that can be read in only one way.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epithresh.sources.grid import CUT_SHORT
from epithresh.sources.options import setting

Fault = tuple[str, str]
"""A problem and its remedy. It becomes an error only if the cell is used."""

SHORT_ROW = ("this row has fewer cells than the header", "Give each row one cell per column.")
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", ".", "..", "...", "…", "no data", "not available"}
_SIGNS = str.maketrans("−–‒\xa0\u202f\u2009’٫٬％．，", "---   '.'%.,")
_LARGEST = 1e200  # Leaves room for any conversion.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_UNUSUAL = re.compile(r"[^0-9.eE+\-\n]")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # Groups of three, or the Indian lakh and crore: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{other} '])(?:(?:\d{{3}}(?P=by))*|(?:\d\d(?P=by))+)\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _bare(text: str) -> str:
    # Spreadsheets protect a cell with a leading apostrophe, or as ="12".
    return text.translate(_SIGNS).removeprefix("'").removeprefix("=").strip('" ').removesuffix("%").rstrip()


def _read(bare: str, mark: str) -> float | None:
    if not _PATTERNS[mark].fullmatch(bare):
        return None
    value = float(re.sub("[, ']" if mark == "." else "[. ']", "", bare).replace(",", "."))
    return value if abs(value) < _LARGEST else None


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(_bare(text)) for pattern in _PATTERNS.values())


def is_blank(text: str) -> bool:
    return text.casefold() in _MISSING


@dataclass(frozen=True, eq=False)
class Numbers:
    """For each distinct cell: its value (NaN if missing or faulty), and whether it had a percent sign."""

    values: NDArray[np.float64]
    percent: NDArray[np.bool_]
    faults: dict[int, Fault]


@dataclass(frozen=True)
class Notation:
    marks: tuple[str, ...]
    """The decimal marks that the table may be using. With two, a cell such as 1,234 cannot be read."""
    mixed: bool = False
    native: bool = False
    """A workbook's own numbers come with a point, whatever its text cells use."""

    @classmethod
    def of(
        cls, cells: Sequence[Sequence[str]], others: Iterable[Sequence[str]], delimiter: str, given: str | None
    ) -> "Notation":
        """From the columns that will be read and, if they leave it open, the table's other columns of numbers."""
        native = delimiter == ""
        if given:
            return cls((given,), native=native)
        if delimiter in (",", "") and not any("," in "".join(labels) for labels in cells):
            return cls((".",), native=native)
        marks = _marks_shown(cells, native) or _marks_shown(others, native)
        return cls(tuple(marks) or (".", ","), len(marks) > 1, native)

    def number(self, text: str) -> float | Fault:
        bare = _bare(text)
        if self.native and "," not in bare and (own := _read(bare, ".")) is not None:
            return own
        readings = {value for mark in self.marks if (value := _read(bare, mark)) is not None}
        if len(readings) == 1 and not (self.mixed and re.search("[.,]", bare)):
            return readings.pop()
        if text == CUT_SHORT:
            return SHORT_ROW
        choose = f'Give the decimal mark: {setting("decimal", ".")}, or ",".'
        if readings and self.mixed:
            return f'"{text}" is in a table that has both decimal points and decimal commas', f"Use one kind. {choose}"
        if readings:
            return f'"{text}" is ambiguous: it may be {min(readings, key=abs):g} or {max(readings, key=abs):g}', choose
        if is_number(text) and not re.search("[eE]", bare):
            return f'"{text}" does not fit the decimal mark "{self.marks[0]}"', f"Correct the cell. {choose}"
        return (
            f'"{text[:60]}" cannot be read safely as a number',
            f"Correct the cell or, if it means that there is no value, give {setting('missing', text[:60])}.",
        )

    def read(self, labels: Sequence[str], missing: Sequence[str] = ()) -> Numbers:
        found = self._plain(labels) or self._any(labels, {code.strip().casefold() for code in missing})
        codes = [value for code in missing if (value := _read(_bare(code), ".")) is not None]
        found.values[np.isin(found.values, codes)] = np.nan
        return found

    def _plain(self, labels: Sequence[str]) -> Numbers | None:
        """The quick way, for the long columns that publishers write."""
        if self.marks == (".",) and not _UNUSUAL.search("\n".join(labels)):
            with suppress(ValueError):
                values = np.array([float(label or "nan") for label in labels])
                if not (abs(values) >= _LARGEST).any():
                    return Numbers(values, np.zeros(len(labels), dtype=bool), {})
        return None

    def _any(self, labels: Sequence[str], missing: set[str]) -> Numbers:
        values, faults = np.full(len(labels), np.nan), {}
        for index, label in enumerate(labels):
            if not is_blank(label) and label.casefold() not in missing:
                found = self.number(label)
                if isinstance(found, tuple):
                    faults[index] = found
                else:
                    values[index] = found
        return Numbers(values, np.array([label.endswith(("%", "％")) for label in labels], dtype=bool), faults)


def _marks_shown(columns: Iterable[Sequence[str]], native: bool) -> list[str]:
    marks = set()
    for labels in columns:
        for label in labels:
            if ("," in label or ("." in label and not native)) and not _EITHER.fullmatch(bare := _bare(label)):
                marks |= {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(bare)}
    return sorted(marks)
