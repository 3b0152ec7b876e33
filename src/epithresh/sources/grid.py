"""A table's header and cells, whatever stands above, between and below its rows."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice, takewhile

import numpy as np

from epithresh.errors import InputError, Place, suggest
from epithresh.sources import limits
from epithresh.sources.columns import Column, Indices, constant, folded
from epithresh.sources.opening import Part

CUT_SHORT = "\0"
"""Stands for the cells that a row lacks. It is a fault only where such a cell is needed."""
# The comma is last, because text and numbers often hold commas that separate nothing.
_DELIMITERS = "\t;|,"
_TOP_ROWS, _TOP_BYTES, _CHUNK = 60, 1_000_000, 500
_NOTE = re.compile(r"\s*(#(?!##|N/A|[A-Z/0]+[!?])|(sources?|notes?|quelle|fuente|fonte)\s*:)", re.IGNORECASE)
TOTALS = ("total", "totals", "sum", "grand total", "gesamt", "summe")
_PADDING = " \t\r\n\xa0\u202f\u3000\u200b\ufeff\x1a"

Line = tuple[int, list[str]]


def lines_of(part: Part, delimiter: str, top: bool = False) -> Iterator[Line]:
    """Each row with the number of the line on which it begins."""
    if isinstance(part.content, list):
        yield from enumerate(part.content, 1)
        return
    raw = io.BytesIO(part.content[:_TOP_BYTES] if top else part.content)
    reader = csv.reader(io.TextIOWrapper(raw, "utf-8-sig", "replace"), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if not top and reader.line_num > number and _swallows_rows(cells, delimiter):
                raise csv.Error("a quotation mark is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if not top:
            remedy = "Check the quotation marks on this line, or save the table as CSV again."
            raise InputError(f"not a CSV table: {error}", remedy, Place(part.source, number)) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    return any(re.search(rf"\n[^\n]*{re.escape(delimiter)}-?\d[^\n]*\n", cell) for cell in cells)


def trimmed(cells: Sequence[str]) -> list[str]:
    """The cells without padding, and without the empty ones at the end."""
    kept = [cell.strip(_PADDING) for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def top_lines(part: Part) -> dict[str, list[Line]]:
    """The first rows that hold anything, under each delimiter that might be the table's. A sheet's is ""."""
    tops = {}
    for delimiter in [""] if isinstance(part.content, list) else _DELIMITERS:
        filled = ((number, kept) for number, cells in lines_of(part, delimiter, top=True) if (kept := trimmed(cells)))
        tops[delimiter] = list(islice(filled, _TOP_ROWS))
    return tops


@dataclass(frozen=True, eq=False)
class Grid:
    part: Part
    delimiter: str
    header_line: int
    header: list[str]
    columns: list[Column[str]]
    lines: Indices
    title: str
    """What stands above the header."""

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def keys(self) -> list[str]:
        """The headings, folded."""
        return [folded(heading) for heading in self.header]

    def position(self, *names: str) -> int | None:
        """Where the first of these columns stands that the table has."""
        for name in names:
            exact = [i for i, heading in enumerate(self.header) if heading.casefold() == name.strip().casefold()]
            found = exact or [i for i, key in enumerate(self.keys) if key and key == folded(name)]
            if len(found) > 1:
                raise InputError(f'two columns have the same name, "{name}"', "Rename one.", self.header_place)
            if found:
                return found[0]
        return None

    def require(self, name: str) -> int:
        position = self.position(name)
        if position is None:
            raise InputError(f'there is no column "{name}"', suggest(name, self.header), self.header_place)
        return position

    def get(self, *names: str) -> Column[str]:
        """The first of these columns that the table has, or else an empty one."""
        position = self.position(*names)
        return constant("", len(self)) if position is None else self.columns[position]

    @property
    def header_place(self) -> Place:
        return Place(self.part.source, self.header_line, (self.delimiter or " | ").join(self.header))

    def place(self, row: int) -> Place:
        cells = trimmed([column[row].replace(CUT_SHORT, "") for column in self.columns[:40]])
        shown = [f'"{cell}"' if self.delimiter and self.delimiter in cell else cell for cell in cells]
        return Place(self.part.source, int(self.lines[row]), (self.delimiter or " | ").join(shown))


def read_grid(part: Part, delimiter: str, heading: Line) -> Grid:
    """The rows below a header."""
    header_line, header = heading
    if isinstance(part.content, bytes):
        height = max(part.content.count(b"\n"), part.content.count(b"\r"))
        limits.require_within(height, limits.ROWS, "the number of rows", part.source)
        cells = max(height * len(header), part.content.count(delimiter.encode()))
        limits.require_within(cells, limits.CELLS, "the number of cells", part.source)
    indexes: list[dict[str, int]] = [defaultdict(count().__next__) for _ in header]
    codes: list[list[int]] = [[] for _ in header]
    numbers: list[int] = []
    rows = _regular_rows(part, delimiter, heading, numbers)
    # A few rows at a time, so that repeated text is dropped as soon as it is read.
    while chunk := list(islice(rows, _CHUNK)):
        for index, found, column in zip(indexes, codes, zip(*chunk, strict=True), strict=True):
            found.extend(map(index.__getitem__, column))
    columns = [_column(found, list(index)) for found, index in zip(codes, indexes, strict=True)]
    above = takewhile(lambda line: line[0] < header_line, lines_of(part, delimiter, top=True))
    title = " ".join(cell for _, cells in above for cell in cells)
    lines = np.array(numbers, dtype=np.int32)
    return Grid(replace(part, content=b""), delimiter, header_line, header, columns, lines, title)


def _column(codes: list[int], labels: list[str]) -> Column[str]:
    column, stripped = Column(np.array(codes, dtype=np.int32), labels), [label.strip(_PADDING) for label in labels]
    return column if stripped == labels else column.relabelled(stripped)


def _regular_rows(part: Part, delimiter: str, heading: Line, numbers: list[int]) -> Iterator[list[str]]:
    """Rows of the header's width, without blank rows, notes and repeats of the header. Fills in their line numbers."""
    header_line, header = heading
    width = len(header)
    for number, cells in lines_of(part, delimiter):
        if number <= header_line or not cells or _NOTE.match(cells[0]):
            continue
        if len(cells) != width or not cells[-1] or header[-1] in cells[-1]:
            kept = trimmed(cells)
            if not kept or kept == header or _is_remark(kept, width):
                continue
            if len(kept) > width:
                raise InputError(
                    f"this row has {len(kept)} cells, and the header has {width}",
                    "Give each column a heading, and put quotation marks around a number or name that holds a comma.",
                    Place(part.source, number, (delimiter or " | ").join(cells)),
                )
            cells = cells[:width] + [CUT_SHORT] * (width - len(cells))
        numbers.append(number)
        yield cells


def _is_remark(cells: list[str], width: int) -> bool:
    """Words alone on a line, as opposed to a row that was cut short or has another delimiter."""
    return len(cells) == 1 < width and not re.match(r"\d|.*[,;|\t]-?\d", cells[0])
