"""A small matrix of numbers, such as a contact matrix, with or without labels."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epithresh.errors import InputError, Place, suggest
from epithresh.sources import limits
from epithresh.sources.grid import Line, lines_of, top_lines, trimmed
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
    labelled = not all(is_number(cells[0]) for _, cells in body) or (header is not None and not header[0])
    if header is not None and not is_number(header[0]) and all(map(is_number, header[1:])) and width > 1:
        labelled = True
    if shape and width == shape[1] + 1 and header is not None:
        labelled = True
    # One cell that is not a number, in a column of numbers, is a mistake and not a label.
    labelled = labelled and width > 1 and (shape is None or width != shape[1])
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
    top, width = body[0][1], max(len(cells) for _, cells in body)
    if len(above) >= max(width - 1, min(width, 2)) and (shape is None or len(body) <= shape[0]):
        return above, body
    if len(body) > 1 and width > 1:
        worded_corner = not is_number(top[0]) and (is_number(body[1][1][0]) or len(body) == width)
        one_more = shape is not None and (len(body), width) == (shape[0] + 1, shape[1] + 1)
        counted = top in ([str(i + start) for i in range(width)] for start in (0, 1)) and len(body) == width + 1
        if not top[0] or worded_corner or one_more or counted:
            return top, body[1:]
    return None, body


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
