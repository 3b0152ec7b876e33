"""Reading a file into tidy rows, once: a run over many countries asks for the same few files again and again."""

import threading
import time
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epithresh.errors import InputError, Place
from epithresh.sources import limits
from epithresh.sources.columns import Column, stacked
from epithresh.sources.grid import TOTALS, Grid, read_grid
from epithresh.sources.header import Header, find_header
from epithresh.sources.layouts import plain
from epithresh.sources.numbers import Notation, is_blank, is_number
from epithresh.sources.opening import open_parts
from epithresh.sources.options import Reading, setting
from epithresh.sources.tidy import PLAIN, Catalogue, Cells, Measured, Tidy
from epithresh.sources.times import names_periods, read_times

_MOST_FILES, _MOST_ROWS, _MOST_CATALOGUES = 64, 2_000_000, 1000
_CLOCK_TICK = 0.02
_tables: OrderedDict[object, Tidy] = OrderedDict()
_catalogues: dict[object, Catalogue | InputError] = {}
_lock = threading.RLock()


def _version(path: Path, reading: Reading) -> object:
    """What tells this state of a file from any other, or None if nothing does."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    # A file that has only just been written could change again without its time changing.
    if abs(time.time() - status.st_mtime) < _CLOCK_TICK:
        return None
    return (str(path), status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, reading)


def read_table(path: Path, reading: Reading, named_at: Place | None = None) -> Tidy:
    key = _version(path, reading)
    if key is None:
        return _read(path, reading, named_at)
    with _lock:
        found = _tables[key] = _tables.get(key) or _read(path, reading, named_at)
        _tables.move_to_end(key)
        most_rows = max(_MOST_ROWS, len(found.row))
        while len(_tables) > _MOST_FILES or sum(len(table.row) for table in _tables.values()) > most_rows:
            _tables.popitem(last=False)
    return found


def catalogue_of(path: Path, reading: Reading) -> Catalogue | InputError:
    """What a file holds, or why it cannot be read. This is kept longer than the rows, so that a search stays quick."""
    key = _version(path, reading)
    with _lock:
        if key is None or key not in _catalogues:
            if len(_catalogues) >= _MOST_CATALOGUES:
                _catalogues.clear()
            try:
                _catalogues[key] = read_table(path, reading).catalogue
            except InputError as error:
                _catalogues[key] = type(error)(error.problem, error.remedy, error.place)  # Without its frames.
        return _catalogues[key]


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
    kept = np.flatnonzero(~np.concatenate([_is_total(grid, part) for grid, part in zip(grids, parts, strict=True)]))
    columns = {key: column.take(kept) for key, column in columns.items()}
    texts = {key: columns.pop(key) for key in ("value", "lower", "upper", "sd")}
    notation = Notation.of([c.labels for c in texts.values()], _numeric(grids[0]), grids[0].delimiter, reading.decimal)
    columns |= {key: Measured(text, notation.read(text.labels, reading.missing)) for key, text in texts.items()}
    when, headings = columns.pop("time"), parts[0].time_columns
    time_notation = Notation.of([when.labels], [c.labels for c in texts.values()], grids[0].delimiter, reading.decimal)
    times = when.relabelled(read_times(when.labels, headings[-1], time_notation, reading.date_order))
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
        names_periods=names_periods(when.labels, headings[-1]),
        **columns,
    )


def _is_total(grid: Grid, cells: Cells) -> NDArray[np.bool_]:
    """Which rows say "Total" in place of a time, or in their first cell with no time beside it."""

    def among(column: Column[str], words: tuple[str, ...]) -> NDArray[np.bool_]:
        return np.array([label.casefold().strip(" :") in words for label in column.labels])[column.codes]

    return among(cells.time, TOTALS) | (among(cells.time, ("",)) & among(grid.columns[0], TOTALS)[cells.row])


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
        f"{path.name} is not valid Unicode, and was read as {page}. If names look wrong, give its encoding."
        for page in sorted(pages)
    )
    return chosen, notes
