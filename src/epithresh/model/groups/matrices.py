"""Reading [matrices]. Entries are used as they are: nothing is normalised, balanced or transposed."""

import re
from collections.abc import Sequence
from pathlib import Path

from epithresh.errors import InputError, Place, suggest
from epithresh.model.document import Document, Key
from epithresh.model.grouping import Dimension, Matrix
from epithresh.model.groups.dimensions import Dimensions, suffix
from epithresh.model.schema import Expression, Table, checked

_FORMS = 'Give a list of rows, as in contacts = [[2, 1], [1, 3]], or { file = "contacts.csv" }.'


class MatrixTable(Table):
    by: str | None = None
    rows: list[list[Expression]] | None = None
    file: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def rows_key(document: Document, name: str) -> Key:
    return ("matrices", name, "rows") if isinstance(document.tables["matrices"][name], dict) else ("matrices", name)


def read_matrices(document: Document, dimensions: Dimensions) -> dict[str, Matrix]:
    tables = document.tables.get("matrices", {})
    if not isinstance(tables, dict):
        raise InputError("[matrices] is not a table", _FORMS, document.place("matrices"))
    return {name: _matrix(document, dimensions, name, value) for name, value in tables.items()}


def _matrix(document: Document, dimensions: Dimensions, name: str, value: object) -> Matrix:
    place = document.place("matrices", name)
    given = value if isinstance(value, dict) else {"rows": value}
    rows = given.get("rows", [])
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise InputError(f"{name} is not a matrix", _FORMS, place)
    table = checked(MatrixTable, given, document, "matrices", name)
    if (table.rows is None) == (table.file is None):
        raise InputError(f"the matrix {name} needs either rows or a file", _FORMS, place)
    dimension = _dimension(document, dimensions, name, table)
    labels, rows = dimension.labels, table.rows or []
    if table.file is not None:
        return _from_file(document, dimensions, name, table, dimension)
    wrong = [i for i, row in enumerate(rows) if len(row) != len(labels)]
    if wrong or len(rows) != len(labels):
        raise InputError(
            f"the matrix {name} must have {len(labels)} rows of {len(labels)} entries",
            f"Give a row and a column for each group of {dimension.name}: {', '.join(labels[:30])}.",
            document.place(*rows_key(document, name), *wrong[:1]),
        )
    entries = {(row, column): rows[i][j] for i, row in enumerate(labels) for j, column in enumerate(labels)}
    return Matrix(dimension.name, entries)


def _from_file(document: Document, dimensions: Dimensions, name: str, table: MatrixTable, by: Dimension) -> Matrix:
    from epithresh.sources.matrix import read_matrix

    place, size = document.place("matrices", name, "file"), len(by.labels)
    path = Path(place.source).parent / str(table.file)
    found = read_matrix(
        path, place, shape=(size, size), sheet=table.sheet, decimal=table.decimal, encoding=table.encoding
    )
    if found.values.shape != (size, size):
        height, width = found.values.shape
        raise InputError(
            f"{path.name} has {height} rows of {width} numbers, and {by.name} has {size} groups",
            "Give a row and a column for each group. Groups are never merged or split for you.",
            place,
        )
    # Labels on one side alone serve for both, or reordering would pair each group with another's column.
    sides = (found.row_labels or found.column_labels, found.column_labels or found.row_labels)
    rows, columns = (_in_file_order(labels, dimensions, by, path.name, place) for labels in sides)
    values = found.values.tolist()
    entries = {(row, column): repr(values[i][j]) for i, row in enumerate(rows) for j, column in enumerate(columns)}
    return Matrix(by.name, entries, path.name)


def _in_file_order(
    given: Sequence[str] | None, dimensions: Dimensions, by: Dimension, file: str, place: Place
) -> Sequence[str]:
    """The group of each row or column: by label if the file uses the study's labels, and otherwise by position."""
    folded = {suffix(label).casefold(): label for label in by.labels}
    known = [dimensions.find(text) or folded.get(suffix(text).casefold()) for text in given or by.labels]
    if set(known) == set(by.labels):
        return [label for label in known if label]
    numbers = [re.fullmatch(r"[A-Za-z]?(\d+)", text) for text in given or ()]
    if [int(n[1]) if n else -1 for n in numbers] in ([*range(first, first + len(known))] for first in (0, 1)):
        return by.labels
    pairs = list(zip(given or (), known, by.labels, strict=True))
    for text, label, expected in pairs:
        if label in by.labels and label != expected:
            remedy = f"Label its rows and columns with the groups of {by.name}: {', '.join(by.labels[:30])}."
            raise InputError(
                f'{file} has "{text}" in the place of "{expected}", and other labels differ', remedy, place
            )
    taken = ", ".join(f'"{text}" as {expected}' for text, label, expected in pairs if label != expected)
    warning = f"The labels in {file} are not those of {by.name}, so they were taken in order: {taken[:300]}."
    dimensions.warnings += [warning] * (warning not in dimensions.warnings)
    return by.labels


def _dimension(document: Document, dimensions: Dimensions, name: str, table: MatrixTable) -> Dimension:
    declared = dimensions.declared
    if table.by is not None and table.by not in declared:
        place = document.place("matrices", name, "by")
        raise InputError(f'unknown dimension "{table.by}"', suggest(table.by, declared), place)
    if table.by is not None or len(declared) == 1:
        return declared[table.by or next(iter(declared))]
    fitting = [each for each in declared.values() if len(each.labels) == len(table.rows or [])]
    if len(fitting) == 1:
        return fitting[0]
    form = 'file = "..."' if table.file else "rows = [[...], ...]"
    raise InputError(
        f"it is not clear which groups the matrix {name} is for",
        f'Name the dimension, as in {name} = {{ by = "{next(iter(declared))}", {form} }}.',
        document.place("matrices", name),
    )
