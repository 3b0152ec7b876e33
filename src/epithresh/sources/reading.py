"""Reading a file into tidy rows, once: a run over many countries asks for the same few files again and again."""

import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from epithresh.errors import InputError, Place
from epithresh.sources import limits
from epithresh.sources.columns import folded, stacked
from epithresh.sources.grid import Grid, read_grid
from epithresh.sources.header import Header, find_header
from epithresh.sources.layouts import plain
from epithresh.sources.numbers import Notation, is_blank, is_number
from epithresh.sources.opening import open_parts
from epithresh.sources.options import Reading, setting
from epithresh.sources.tidy import PLAIN, Cells, Measured, Tidy
from epithresh.sources.times import read_times

_MOST_FILES, _MOST_ROWS = 64, 2_000_000
_TOTALS = ("total", "totals", "sum", "grand total", "gesamt", "summe")
_remembered: OrderedDict[object, Tidy] = OrderedDict()
_lock = threading.Lock()


def read_table(path: Path, reading: Reading, named_at: Place | None = None) -> Tidy:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return _read(path, reading, named_at)
    key = (str(path), status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, reading)
    with _lock:
        found = _remembered[key] = _remembered.get(key) or _read(path, reading, named_at)
        _remembered.move_to_end(key)
        most_rows = max(_MOST_ROWS, len(found.row))
        while len(_remembered) > _MOST_FILES or sum(len(table.row) for table in _remembered.values()) > most_rows:
            _remembered.popitem(last=False)
    return found


def _read(path: Path, reading: Reading, named_at: Place | None) -> Tidy:
    headers, notes = _headers(path, reading, named_at)
    layout = headers[0].layout
    grids: list[Grid] = []
    parts: list[Cells] = []
    for header in headers:
        grids.append(read_grid(header.part, header.delimiter, header.line))
        limits.require_within(sum(map(len, grids)), limits.ROWS, "the number of rows", str(path))
        if not len(grids[-1]):
            raise InputError("the table has no rows below its header", "Add the data.", grids[-1].header_place)
        parts.append(layout.read(grids[-1]) if layout else plain.read(grids[-1], reading))
        limits.require_within(sum(len(part.row) for part in parts), limits.VALUES, "the number of values", str(path))
    each = [part.columns() for part in parts]
    columns: dict[str, Any] = {key: stacked([found[key] for found in each]) for key in each[0]}
    part_of = np.repeat(np.arange(len(parts), dtype=np.int16), [len(part.row) for part in parts])
    row = np.concatenate([part.row for part in parts])
    # A line of totals is not a time.
    kept = columns["time"].where(np.arange(len(row)), lambda time: folded(time) not in _TOTALS)
    columns = {key: column.take(kept) for key, column in columns.items()}
    texts = {key: columns.pop(key) for key in ("value", "lower", "upper", "sd")}
    notation = Notation.of([c.labels for c in texts.values()], _numeric(grids[0]), grids[0].delimiter, reading.decimal)
    columns |= {key: Measured(text, notation.read(text.labels, reading.missing)) for key, text in texts.items()}
    time, headings = columns.pop("time"), parts[0].time_columns
    time_notation = Notation.of([time.labels], [c.labels for c in texts.values()], grids[0].delimiter, reading.decimal)
    times = time.relabelled(read_times(time.labels, headings[-1], time_notation, reading.date_order))
    name = layout.name if layout else PLAIN
    return Tidy(
        str(path),
        name,
        grids,
        part_of[kept],
        row[kept],
        time=times,
        time_columns=headings,
        notes=notes,
        **columns,
    )


def _numeric(grid: Grid) -> Iterator[Sequence[str]]:
    """The columns that hold nothing but numbers. Times are left out, since 03.2020 shows no decimal mark."""
    for key, column in zip(grid.keys, grid.columns, strict=True):
        if not set(key.split()) & set(plain.TIME_HEADINGS) and all(is_blank(c) or is_number(c) for c in column.labels):
            yield column.labels


def _headers(path: Path, reading: Reading, named_at: Place | None) -> tuple[list[Header], tuple[str, ...]]:
    """The tables to read: all that are in one publisher's layout, or else the only one."""
    headers, errors = [], []
    for part in open_parts(path, reading, named_at):
        try:
            headers.append(find_header(part, reading))
        except InputError as error:
            errors.append(error)
    if not headers:
        raise errors[0] if errors else InputError("the workbook has no sheets", "Save it again.", Place(str(path)))
    published = [header for header in headers if header.layout]
    chosen = published or headers
    if len(chosen) > 1 and (not published or len({header.layout for header in published}) > 1):
        names = [header.part.name for header in chosen]
        raise InputError(
            f"{path.name} holds several tables: {', '.join(names[:20])}",
            f"Choose one, as in {setting('sheet', names[0])}.",
            named_at or Place(str(path)),
        )
    pages = {h.part.code_page for h in chosen if h.part.code_page}
    notes = tuple(
        f"{path.name} was read in the code page {page}. If names look wrong, give its encoding."
        for page in sorted(pages)
    )
    return chosen, notes
