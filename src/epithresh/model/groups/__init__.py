"""Expanding a study with groups into an ordinary one."""

from epithresh.model.document import Document


def expand_groups(document: Document) -> Document:
    return document
