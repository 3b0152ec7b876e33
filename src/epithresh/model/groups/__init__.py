"""Expanding a study with groups into an ordinary one."""

from epithresh.errors import InputError
from epithresh.model.document import Document
from epithresh.model.groups.expansion import Expansion


def expand_groups(document: Document) -> Document:
    """The document without [groups] and [matrices], and with every grouped name written out for each group."""
    if "groups" in document.tables:
        return Expansion(document).run()
    if "matrices" in document.tables:
        remedy = 'Add [groups] and under it, for example, age = ["child", "adult"].'
        raise InputError("the study has [matrices] but no groups", remedy, document.place("matrices"))
    return document
