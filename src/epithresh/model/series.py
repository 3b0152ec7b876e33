"""Reading a time column and a value column from a plain CSV file."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from epithresh.errors import InputError, Place, suggest
from epithresh.model.clock import Clock
from epithresh.model.scope import as_date
from epithresh.model.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?")
_LEAST_SERIAL_DATE = 10_000  # Spreadsheets count days from 1900, so this is 1927.
_MISSING = {"", "na", "n/a", "nan"}


def read_series(
    path: Path, columns: tuple[str, str], clock: Clock, named_at: Place
) -> Iterator[tuple[float, float, Place]]:
    """The time, value and place of each row that has a value. Anything ambiguous is refused."""
    text = read_text(path, named_at)
    lines = text.split("\n")
    rows, header = _table(text, columns, str(path))
    positions = [header.index(column.strip().casefold()) for column in columns]
    for number, cells in rows:
        place = Place(str(path), number, lines[number - 1])
        if len(cells) <= max(positions) or any(cells[len(header) :]):
            raise InputError(
                f"this row has {len(cells)} cells, and the header has {len(header)}",
                "Give each row one cell per column, with a decimal point and no thousands separator in numbers.",
                place,
            )
        time, value = (cells[position] for position in positions)
        if value.casefold() not in _MISSING:
            yield _time(time, clock, place), _number(value, place), place


def _time(cell: str, clock: Clock, place: Place) -> float:
    date = as_date(cell, place)
    if date:
        return clock.time_of(date, place)
    if not _NUMBER.fullmatch(cell) or (clock.date and float(cell) > _LEAST_SERIAL_DATE):
        raise InputError(
            f'"{cell}" cannot be read safely as a time',
            "Write a date as year-month-day (2020-03-31), not as a spreadsheet's day number, or give the model's time.",
            place,
        )
    return float(cell)


def _table(text: str, columns: tuple[str, str], source: str) -> tuple[list[tuple[int, list[str]]], list[str]]:
    """The rows below the header, which is the first row that names both columns under some delimiter."""
    wanted = [column.strip().casefold() for column in columns]
    if not text.strip():
        raise InputError("the file is empty", "Give it a header row and data.", Place(source))
    seen: list[str] = []
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if "".join(cells).strip()]
        except csv.Error as error:
            raise InputError(f"not a CSV table: {error}", "Save it as CSV.", Place(source, reader.line_num)) from None
        for index, (number, cells) in enumerate(rows[:50]):
            header = [cell.casefold() for cell in cells]
            if all(column in header for column in wanted):
                if any(header.count(column) > 1 for column in wanted):
                    raise InputError("two columns have the same name", "Rename one.", Place(source, number))
                return rows[index + 1 :], header
        seen = max(seen, rows[0][1] if rows else [], key=len)
    missing = next((c for c in columns if c.casefold() not in map(str.casefold, seen)), columns[0])
    raise InputError(f'there is no column "{missing}"', suggest(missing, seen), Place(source, 1))


def _number(cell: str, place: Place) -> float:
    cell = cell.replace("−", "-")
    if not _NUMBER.fullmatch(cell):
        raise InputError(
            f'"{cell}" cannot be read safely as a number',
            "Write it with a decimal point and no separator or unit, as in 1234.5. Leave a missing value empty.",
            place,
        )
    return float(cell)
