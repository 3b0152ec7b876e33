"""How large a data file may be. Past these, it is refused before it is parsed."""

from epithresh.errors import InputError, Place

BYTES = 300_000_000
"""Of a file, and of all that a zip or a workbook unpacks to."""
MEMBERS = 500
ROWS = 2_000_000
COLUMNS = 2_500
CELLS = 40_000_000
WORKBOOK_CELLS = 5_000_000
VALUES = 5_000_000


def require_within(size: int, limit: int, what: str, source: str) -> None:
    if size > limit:
        shown = f"{limit // 1_000_000} MB" if limit == BYTES else f"{limit:,}"
        raise InputError(
            f"{what} is above the limit of {shown}",
            "Download or save fewer countries, years or indicators.",
            Place(source),
        )
