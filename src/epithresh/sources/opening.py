"""From a file to the tables in it: itself, the sheets of a workbook, or the members of a zip."""

import io
import json
import re
import stat
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from epithresh.errors import InputError, Place, suggest
from epithresh.sources import limits
from epithresh.sources.absent import MissingSource
from epithresh.sources.columns import folded
from epithresh.sources.decoding import as_utf8
from epithresh.sources.options import Reading
from epithresh.sources.workbook import read_sheets

SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm", ".zip")
_ABOUT_THE_DATA = re.compile(r"(^|/)(__MACOSX/|[.~])|metadata|readme|citation|licen[cs]e", re.IGNORECASE)
_OTHER_FORMATS = (b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b", b"\x89PNG", b"\xff\xd8\xff", b"PAR1")
_SAVE_AS = "Save or download it as CSV, or as xlsx without a password."


@dataclass(frozen=True, eq=False)
class Part:
    """One table, as UTF-8 text or as the rows of a sheet."""

    source: str
    name: str
    content: bytes | list[list[str]]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    """What Our World in Data says about each column."""
    code_page: str | None = None


def open_parts(path: Path, reading: Reading, named_at: Place | None) -> list[Part]:
    parts = _parts(_bytes_of(path, named_at), str(path), path.name, reading, _metadata_beside(path), nested=False)
    if reading.sheet is None:
        return parts
    chosen = [part for part in parts if folded(reading.sheet) in (folded(part.name), folded(Path(part.name).stem))]
    if not chosen:
        remedy = suggest(reading.sheet, [part.name for part in parts])
        raise InputError(f'{path.name} has no sheet "{reading.sheet}"', remedy, named_at)
    return chosen


def _bytes_of(path: Path, named_at: Place | None) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder", "Name one of the files in it.", named_at)
        limits.require_within(status.st_size, limits.BYTES, "the size of the file", str(path))
        with path.open("rb") as file:
            raw = file.read(status.st_size or limits.BYTES + 1)  # A pipe has no size.
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        kind = MissingSource if isinstance(error, FileNotFoundError) else InputError
        raise kind(f"cannot read {path}: {reason.lower()}", "Check the file's name and folder.", named_at) from None
    limits.require_within(len(raw), limits.BYTES, "the size of the file", str(path))
    return raw


def _parts(
    raw: bytes, source: str, name: str, reading: Reading, metadata: Mapping[str, Any], nested: bool
) -> list[Part]:
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        try:
            return _unpacked(raw, source, reading, nested)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError):
            raise InputError(
                "the file is damaged, cut short or locked by a password", "Download or save it again.", Place(source)
            ) from None
    if raw.startswith(_OTHER_FORMATS):
        raise InputError("this is not a CSV, TSV, xlsx or zip file", _SAVE_AS, Place(source))
    text, code_page = as_utf8(raw, source, reading.encoding, reading.columns)
    if b"\0" in text[:4096] or re.match(rb"(\xef\xbb\xbf)?\s*(<(!doctype|html|\?xml)|\[?\s*\{\s*\")", text, re.I):
        raise InputError("this is a web page, JSON or binary data, not a table", _SAVE_AS, Place(source))
    return [Part(source, name, text, metadata, code_page)]


def _unpacked(raw: bytes, source: str, reading: Reading, nested: bool) -> list[Part]:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    members = archive.infolist()
    limits.require_within(len(members), limits.MEMBERS, "the number of files in the archive", source)
    limits.require_within(sum(m.file_size for m in members), limits.BYTES, "the unpacked size", source)
    if "xl/workbook.xml" in archive.namelist():
        return [Part(f"{source} [{name}]", name, rows) for name, rows in read_sheets(raw, source).items()]
    tables = [m for m in members if PurePosixPath(m.filename).suffix.lower() in SUFFIXES[:-1]]
    tables = [m for m in tables if not _ABOUT_THE_DATA.search(m.filename)]
    if nested or not tables:
        raise InputError("this archive holds no CSV, TSV or xlsx table", _SAVE_AS, Place(source))

    def content(member: zipfile.ZipInfo) -> bytes:
        with archive.open(member) as file:
            return file.read(member.file_size)  # Never more than was declared and checked.

    metadata = _columns_described([content(m) for m in members if m.filename.endswith(".metadata.json")])
    parts: list[Part] = []
    unpacked = 0
    for member in sorted(tables, key=lambda m: m.filename):
        inner = content(member)
        is_workbook = inner.startswith(b"PK\x03\x04")
        unpacked += sum(m.file_size for m in zipfile.ZipFile(io.BytesIO(inner)).infolist()) if is_workbook else 0
        limits.require_within(unpacked, limits.BYTES, "the unpacked size", source)
        name = PurePosixPath(member.filename).name
        parts += _parts(inner, f"{source} [{member.filename}]", name, reading, metadata, nested=True)
    return parts


def _metadata_beside(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        beside = path.with_suffix(".metadata.json")
        if beside.is_file() and beside.stat().st_size < limits.BYTES // 100:
            return _columns_described([beside.read_bytes()])
    return {}


def _columns_described(documents: Sequence[bytes]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for document in documents:
        with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
            columns |= {name: dict(entry) for name, entry in json.loads(document)["columns"].items()}
    return columns
