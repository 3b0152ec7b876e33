"""Tables as CSV, with numbers at full precision."""

import csv
import io
import math

from epithresh.reporting.blocks import Cell, Math, Table, plain_text


def _field(cell: Cell) -> str:
    if isinstance(cell, float | int):
        return str(cell) if math.isfinite(cell) else ""
    text = cell.text if isinstance(cell, Math) else plain_text(cell or "")
    # A spreadsheet would run text that begins like a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_csv(table: Table) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(_field, row) for row in (table.header, *table.rows)])
    return buffer.getvalue()
