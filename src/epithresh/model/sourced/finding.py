"""Which files an entry means: by name, by pattern, or by the indicator that they hold."""

import fnmatch
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from epithresh.errors import InputError, Place, suggest
from epithresh.files import written_in
from epithresh.model.sourced.tables import SourceTable
from epithresh.sources.absent import MissingSource
from epithresh.sources.opening import SUFFIXES
from epithresh.sources.reading import catalogue_of, read_table
from epithresh.sources.selection import quoted
from epithresh.sources.tidy import Catalogue, Tidy

_MOST_FILES = 200


@dataclass(frozen=True)
class Found:
    tables: list[Tidy]
    indicator: tuple[str, ...]
    """The one of the entry's alternatives that these files hold."""


def find_tables(entry: SourceTable, folder: Path | None, place: Place, otherwise: Sequence[str] = ()) -> Found:
    """``place`` is in the study file that holds the entry. ``otherwise`` is the indicator to search for by default."""
    if folder is not None and not os.path.isdir(folder):  # noqa: PTH112  (pathlib raises on a name that is too long.)
        raise InputError(f'there is no folder "{folder}"', "Give the folder that holds the downloads.", Place("--data"))
    folders = list(dict.fromkeys([*filter(None, [folder]), Path(place.source).parent]))
    wanted = entry.indicator or (() if entry.file else tuple(otherwise))
    if not entry.file and not wanted:
        raise InputError("this entry names no file", 'Add file = "...", or an indicator to search for.', place)
    reading = entry.reading()
    seen: dict[Path, Catalogue | InputError] = {}
    for name in entry.file or ("*",):
        for paths in _candidates(name, folders, folder):
            if not wanted:
                return Found([read_table(path, reading, place) for path in paths], ())
            held = {path: catalogue_of(path, reading) for path in paths}
            # A folder may hold anything, but a file that was pointed at must be readable.
            if entry.file and len(paths) == 1 and isinstance(held[paths[0]], InputError):
                read_table(paths[0], reading, place)
            for text, exactly in product(wanted, (True, False)):
                if holders := [p for p, c in held.items() if isinstance(c, Catalogue) and c.matching(text, exactly)]:
                    return Found([read_table(path, reading, place) for path in holders], (text,))
            seen |= held
    raise _not_found(entry, wanted, folders[0], seen, place)


def _candidates(name: str, folders: list[Path], data: Path | None) -> Iterator[list[Path]]:
    """The files that a name or pattern stands for in each folder. In the data folder, its last part alone will do."""
    given = Path(os.path.expanduser(name))  # noqa: PTH111  (pathlib raises on an unknown user.)
    for folder in folders:
        for path in dict.fromkeys([folder / given, folder / (given.name if folder == data else given)]):
            if "*" not in path.name and os.path.exists(path):  # noqa: PTH110
                yield [path]
                break
            pattern = path.name.casefold().replace("[", "[[]")
            if found := [
                file
                for file in _files_in(path.parent, folder == data)
                if fnmatch.fnmatchcase(file.name.casefold(), pattern)
            ]:
                if len(found) > _MOST_FILES:
                    raise InputError(
                        f"more than {_MOST_FILES} files in {folder} would have to be read", "Name the file."
                    )
                yield found
                break


def _files_in(folder: Path, deeper: bool) -> list[Path]:
    """Data files, and with ``deeper`` those one level down, where unpacking a download puts them."""
    found, outputs = [], set()
    with suppress(OSError, ValueError), os.scandir(folder) as entries:
        # Results kept among the downloads must not become the next run's data.
        outputs = written_in(folder)
        for entry in entries:
            name = entry.name.casefold()
            if name.startswith((".", "~", "metadata_", "__macosx")):
                continue
            if name.endswith(SUFFIXES) and entry.is_file():
                found.append(Path(entry.path))
            elif deeper and entry.is_dir():
                found += _files_in(Path(entry.path), deeper=False)
    return sorted(path for path in found if path not in outputs)


def _not_found(
    entry: SourceTable, wanted: Sequence[str], folder: Path, seen: dict[Path, Catalogue | InputError], place: Place
) -> InputError:
    where = "the current folder" if folder == Path() else str(folder)
    elsewhere = "Download it, and give the folder that holds it with --data DIR."
    if entry.file and not seen:
        remedy = suggest(entry.file[0], [file.name for file in _files_in(folder, deeper=False)], elsewhere)
        return MissingSource(f"there is no file {quoted(entry.file)} in {where}", remedy, place)
    keys = dict.fromkeys(each.key for held in seen.values() if isinstance(held, Catalogue) for each in held.indicators)
    unread = [str(error).splitlines()[0] for error in seen.values() if isinstance(error, InputError)]
    remedy = suggest(wanted[0], keys, "" if entry.file and keys else elsewhere)
    remedy += "".join(f"\nOne file could not be read: {problem}" for problem in unread[:3])
    holder = f"{next(iter(seen))} has no" if entry.file and len(seen) == 1 else f"no file in {where} has the"
    return MissingSource(f"{holder} indicator {quoted(wanted)}", remedy, place)
