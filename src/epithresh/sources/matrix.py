"""A small matrix of numbers, such as a contact matrix, with or without labels."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epithresh.errors import InputError, Place, suggest
from epithresh.sources import limits
from epithresh.sources.grid import TOTALS, Line, lines_of, top_lines, trimmed
from epithresh.sources.numbers import Notation, is_blank, is_number
from epithresh.sources.opening import Part, open_parts
from epithresh.sources.options import Reading


@dataclass(frozen=True, eq=False)
class Matrix:
    values: NDArray[np.float64]
    row_labels: tuple[str, ...] | None
    column_labels: tuple[str, ...] | None
    places: tuple[Place, ...]
    """The line of each row."""


def read_matrix(
    path: Path,
    named_at: Place | None = None,
    *,
    shape: tuple[int, int] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Matrix:
    """Read a CSV file or a sheet. Titles, blank rows and notes are skipped, and every cell must hold a number.

    Labels that are themselves numbers (ages 0, 5, 10) are known by an empty or worded corner, or by the expected
    ``shape``. A matrix of another shape is returned as it is, for the caller to refuse.
    """
    parts = [p for p in open_parts(path, Reading(encoding, sheet, decimal), named_at) if any(top_lines(p).values())]
    if len(parts) > 1:
        remedy = f'Add sheet = "...". {suggest("", [part.name for part in parts])}'
        raise InputError(f"{path.name} holds several tables", remedy, named_at)
    delimiter, lines = _lines(parts[0]) if parts else ("", [])
    filled = [i for i, (_, cells) in enumerate(lines) if is_number(cells[-1])]
    if not filled:
        raise InputError(
            "the file holds no matrix of numbers", "Give one row of numbers on each line.", Place(str(path))
        )
    width = max(len(lines[i][1]) for i in filled)
    first = next(i for i in filled if len(lines[i][1]) >= min(width, max(width - 1, 2)))
    last = max(i for i, (_, cells) in enumerate(lines) if any(map(is_number, cells)))
    above = lines[first - 1][1] if first else []
    header, body = _split_header(above, lines[first : last + 1], shape)
    labelled = width > 1 and _has_row_labels(header, body, width, shape)
    places = tuple(Place(parts[0].source, number, (delimiter or " | ").join(cells)) for number, cells in body)
    rows = [cells[labelled:] for _, cells in body]
    notation = Notation.of(rows, [], delimiter, decimal)
    values = [_row(row, width - labelled, notation, place) for row, place in zip(rows, places, strict=True)]
    return Matrix(
        np.array(values),
        tuple(cells[0] for _, cells in body) if labelled else None,
        None if header is None else tuple(header[labelled - width :]),
        places,
    )


def _lines(part: Part) -> tuple[str, list[Line]]:
    """The rows under the delimiter that sets most numbers apart, without any empty columns on the left."""
    tops = top_lines(part)
    counts = {d: sum(len(cells) > 1 and is_number(cells[-1]) for _, cells in top) for d, top in tops.items()}
    delimiter = next((d for d in tops if 2 * counts[d] > max(counts.values())), next(iter(tops)))
    filled = ((number, kept) for number, cells in lines_of(part, delimiter) if (kept := trimmed(cells)))
    lines = [line for line in islice(filled, limits.COLUMNS + 1) if not line[1][0].startswith("#")]
    lines = [line for line in lines if line[1][0].casefold() not in TOTALS]
    if not any(counts.values()) and any(
        len(cells[0].split()) > 1 and is_number(cells[0].split()[0]) for _, cells in lines
    ):
        lines = [(number, " ".join(cells).split()) for number, cells in lines]
        delimiter = ","  # Columns set apart by spaces are written by programs, which use a decimal point.
    size = max([len(lines), *(len(cells) for _, cells in lines)])
    limits.require_within(size, limits.COLUMNS, "the number of rows or columns", part.source)
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in lines if len(cells) > 1), default=0)
    return delimiter, [(number, cells[margin:] or cells) for number, cells in lines]


def _split_header(
    above: list[str], body: list[Line], shape: tuple[int, int] | None
) -> tuple[list[str] | None, list[Line]]:
    """The column labels, which are the row of words above the numbers or else a first row of rising whole numbers."""
    top, width = body[0][1], max(len(cells) for _, cells in body)
    counts = [int(cell) for cell in top[1:] if cell.isdecimal()]
    if len(body) > 1 and len(counts) == len(top) - 1 > 0 and counts == sorted(set(counts)):
        corner = not top[0] or (not is_number(top[0]) and is_number(body[1][1][0]))
        square = len(body) == width and not is_number(top[0]) and len(above) < width - 1
        one_more = shape is not None and (len(body), width) == (shape[0] + 1, shape[1] + 1) and len(above) < width
        numbered = top in ([str(i + start) for i in range(width)] for start in (0, 1)) and len(body) == width + 1
        if corner or square or one_more or numbered:
            return top, body[1:]
    return (above if len(above) >= max(width - 1, min(width, 2)) else None), body


def _has_row_labels(header: list[str] | None, body: list[Line], width: int, shape: tuple[int, int] | None) -> bool:
    if shape is not None and width in (shape[1], shape[1] + 1):
        return width > shape[1] and (header is not None or not is_number(body[0][1][0]))
    if header is not None and (not header[0] or (not is_number(header[0]) and is_number(header[-1]))):
        return True
    # One word in a column of numbers is a mistake, and not a label.
    return 2 * sum(not is_number(cells[0]) for _, cells in body) >= len(body)


def _row(cells: list[str], width: int, notation: Notation, place: Place) -> list[float]:
    if len(cells) != width or any(map(is_blank, cells)):
        raise InputError(
            f"this row does not have {width} numbers", "Fill every cell, with 0 where that is meant.", place
        )
    values = []
    for cell in cells:
        found = notation.number(cell)
        if isinstance(found, tuple):
            raise InputError(found[0], found[1] if is_number(cell) else "Correct the cell.", place)
        values.append(found / 100 if cell.endswith("%") else found)
    return values
