"""Reading [matrices]. Entries are used as they are: nothing is normalised, balanced or transposed."""

from epithresh.errors import InputError, suggest
from epithresh.model.document import Document, Key
from epithresh.model.grouping import Dimension, Matrix
from epithresh.model.groups.dimensions import Dimensions
from epithresh.model.schema import Expression, Table, checked

_FORMS = 'Give a list of rows, as in contacts = [[2, 1], [1, 3]], or { file = "contacts.csv" }.'


class MatrixTable(Table):
    by: str | None = None
    rows: list[list[Expression]] | None = None
    file: str | None = None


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
    wrong = [i for i, row in enumerate(rows) if len(row) != len(labels)]
    if wrong or len(rows) != len(labels):
        raise InputError(
            f"the matrix {name} must have {len(labels)} rows of {len(labels)} entries",
            f"Give a row and a column for each group of {dimension.name}: {', '.join(labels[:30])}.",
            document.place(*rows_key(document, name), *wrong[:1]),
        )
    entries = {(row, column): rows[i][j] for i, row in enumerate(labels) for j, column in enumerate(labels)}
    return Matrix(dimension.name, entries, table.file or "")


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
