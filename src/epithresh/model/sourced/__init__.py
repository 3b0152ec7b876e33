"""Replacing each reference to a data file by the numbers that it holds."""

from pathlib import Path

from epithresh.model.document import Document


def resolve_sources(document: Document, folder: Path | None) -> Document:
    return document
