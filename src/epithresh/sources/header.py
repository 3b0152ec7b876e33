"""Finding a table's delimiter, header and layout in its first rows."""

import re
from dataclasses import dataclass

from epithresh.errors import InputError, Place, suggest
from epithresh.sources import limits
from epithresh.sources.columns import folded
from epithresh.sources.grid import Line, top_lines
from epithresh.sources.layouts import LAYOUTS, Layout
from epithresh.sources.layouts.plain import TIME_HEADINGS
from epithresh.sources.layouts.wide import YEAR
from epithresh.sources.numbers import is_number
from epithresh.sources.opening import Part
from epithresh.sources.options import Reading


@dataclass(frozen=True)
class Header:
    part: Part
    delimiter: str
    line: Line
    layout: Layout | None = None
    """None for a plain table."""


def find_header(part: Part, reading: Reading) -> Header:
    tops = top_lines(part)
    if not any(tops.values()):
        raise InputError("the file is empty", "Give it a header row and data.", Place(part.source))
    widest = max(len(cells) for top in tops.values() for _, cells in top)
    limits.require_within(widest, limits.COLUMNS, "the number of columns", part.source)
    keyed = [
        (d, line, [folded(cell) for cell in line[1]]) for d, top in tops.items() for line in top if len(line[1]) > 1
    ]
    wanted = {folded(name) for name in reading.columns}
    for delimiter, line, keys in keyed:
        if wanted and wanted <= set(keys):
            return Header(part, delimiter, line)
        if not wanted and (layout := next((layout for layout in LAYOUTS if layout.fits(keys)), None)):
            return Header(part, delimiter, line, layout)
    guess = next((Header(part, d, best) for d, top in tops.items() if (best := _likeliest(top))), None)
    if wanted:
        number, seen = (
            guess.line if guess else max((top[0] for top in tops.values() if top), key=lambda line: len(line[1]))
        )
        absent = next((name for name in reading.columns if folded(name) not in map(folded, seen)), reading.columns[0])
        raise InputError(f'there is no column "{absent}"', suggest(absent, seen), Place(part.source, number))
    if guess is None:
        raise InputError(
            "no table with a header row and numbers below it was found",
            "Put headings, such as date,cases, above the data, and separate cells by commas, semicolons or tabs.",
            Place(part.source),
        )
    return guess


def _is_data(cell: str) -> bool:
    return is_number(cell) or re.match(r"\d+[-/.]\d+[-/.]\d|\d{4}-\d\d", cell) is not None


def _likeliest(top: list[Line]) -> Line | None:
    """The widest row of words or years with numbers below it. Between equals, one that names a time wins."""
    candidates = []
    for index, (number, cells) in enumerate(top):
        keys, below = [folded(cell) for cell in cells], [row for _, row in top[index + 1 :]]
        data = [key for key, cell in zip(keys, cells, strict=True) if _is_data(cell)]
        worded = all(re.fullmatch(YEAR, key) for key in data) and not _is_data(cells[0])
        timed = any(word in TIME_HEADINGS for key in keys for word in key.split())
        if worded and sum(map(bool, cells)) > 1 and any(len(row) > 1 and any(map(_is_data, row)) for row in below):
            candidates.append(((len(cells), timed or len(data) > 1, -index), (number, cells)))
    return max(candidates)[1] if candidates else None
