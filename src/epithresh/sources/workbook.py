"""The sheets of a workbook as rows of text."""

import datetime
import io
import posixpath
import re
import zipfile
from decimal import Decimal
from xml.etree import ElementTree

from epithresh.errors import InputError, Place
from epithresh.sources import limits

_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*)>")
_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)""")
_STYLE = re.compile(rb"""\bs=["'](\d+)""")
_BUILT_IN_PERCENT = {"9", "10"}


def read_sheets(raw: bytes, source: str) -> dict[str, list[list[str]]]:
    """Each sheet by name. A cell that a spreadsheet shows as 5% holds 0.05, and comes back here as "5%"."""
    from python_calamine import CalamineWorkbook

    try:
        percent = _survey(raw, source) if raw.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # The reader is written in Rust, and its panics are not Exceptions.
        raise InputError(
            f"the workbook cannot be opened ({error})",
            "Download it again, or save it as xlsx or CSV without a password.",
            Place(source),
        ) from None
    return {
        name: [
            [_text(cell, (i, j) in percent.get(name, ())) for j, cell in enumerate(row)] for i, row in enumerate(rows)
        ]
        for name, rows in sheets.items()
    }


def _text(cell: object, percent: bool) -> str:
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        digits = f"{cell:.15g}"  # All that a spreadsheet keeps.
        return f"{Decimal(digits).scaleb(2):f}%" if percent else digits
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _survey(raw: bytes, source: str) -> dict[str, set[tuple[int, int]]]:
    """The cells of each sheet that are shown as percentages, which the reader does not tell.

    This also checks the size, since the reader allots memory to the whole rectangle up to the farthest cell.
    """
    archive, found, area = zipfile.ZipFile(io.BytesIO(raw)), {}, 0
    styles = _percent_styles(archive)
    links = {e.get("Id"): e.get("Target", "") for e in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")}
    for sheet in _elements(archive, "xl/workbook.xml", "sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        xml = archive.read(posixpath.normpath(posixpath.join("/xl", links[link]))[1:])
        limits.require_within(xml.count(b"<c "), limits.WORKBOOK_CELLS, "the number of cells", source)
        percent, height, width = set(), 0, 0
        for cell in _CELL.finditer(xml):
            reference = _REFERENCE.search(cell[1])
            if reference and not cell[1].endswith(b"/"):
                row, column = int(reference[2]), _column_number(reference[1])
                height, width = max(height, row), max(width, column)
                if styles and (style := _STYLE.search(cell[1])) and int(style[1]) in styles:
                    percent.add((row - 1, column - 1))
        area += height * width
        limits.require_within(area, limits.WORKBOOK_CELLS, "the number of cells", source)
        found[sheet.get("name", "")] = percent
    return found


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()[:8])))


def _elements(archive: zipfile.ZipFile, member: str, tag: str) -> list[ElementTree.Element]:
    if member not in archive.namelist():
        return []
    return ElementTree.fromstring(archive.read(member)).findall(f".//{{*}}{tag}")


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    # A % in quotes or after a backslash is only printed, and does not scale the number.
    formats = _BUILT_IN_PERCENT | {
        entry.get("numFmtId")
        for entry in _elements(archive, "xl/styles.xml", "numFmt")
        if "%" in re.sub(r'"[^"]*"|\\.', "", entry.get("formatCode", ""))
    }
    lists = _elements(archive, "xl/styles.xml", "cellXfs")
    return {index for styles in lists for index, style in enumerate(styles) if style.get("numFmtId") in formats}
