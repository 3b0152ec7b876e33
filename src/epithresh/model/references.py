"""Where a study refers to data files. This stands apart from their readers, which most studies need not import."""

from collections.abc import Iterator
from typing import Any

from epithresh.model.document import Document, Key


def _refers_to_file(value: object) -> bool:
    return isinstance(value, dict) and not value.keys().isdisjoint(("file", "indicator", "time_column", "value_column"))


def data_entries(document: Document) -> list[Any]:
    fit = document.tables.get("fit")
    entries = fit.get("data") if isinstance(fit, dict) else None
    return entries if isinstance(entries, list) else []


def file_references(document: Document) -> Iterator[tuple[Key, dict[str, Any]]]:
    """Tables of the wrong shape are passed over here, and refused by the check of the whole study."""
    for heading in ("parameters", "compartments"):
        table = document.tables.get(heading)
        if isinstance(table, dict):
            yield from (((heading, name), value) for name, value in table.items() if _refers_to_file(value))
    for index, entry in enumerate(data_entries(document)):
        if _refers_to_file(entry):
            yield ("fit", "data", index), entry
