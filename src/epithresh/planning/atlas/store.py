"""Finished countries on disk, one JSON file each, so that a run resumes and repeats only what has changed."""

import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from epithresh.files import writing
from epithresh.planning.atlas.record import Outcome
from epithresh.planning.atlas.work import Task
from epithresh.results import plain

FOLDER = "epithresh-countries"
_FORMAT_VERSION = 1
_OUTCOME = TypeAdapter(Outcome)
# Any table that is not named here is taken to affect the fit.
_FOR_PROJECTIONS = {"scenarios", "projection", "targets", "levers", "quantities"}
_FOR_NEITHER = {
    *("name", "description", "source", "limits", "labels", "units", "sources"),
    *("model", "published", "report", "design"),
}


@dataclass(frozen=True)
class Keys:
    """Digests of everything that a country's fit depends on, and of what its projections add to that."""

    fit: str
    projections: str


def _digest(value: object) -> str:
    def text(other: object) -> str:
        return f"{other.normalize():f}" if isinstance(other, Decimal) else str(other)

    return hashlib.sha256(json.dumps(value, default=text).encode()).hexdigest()


def keys_of(task: Task) -> Keys:
    """A task has its data written into it. Only numbers count: not file names, lines, comments or labels."""
    document, search = task.document, task.search
    settings = [task.version, search.starts, search.seed, search.solver.engine]
    tables = {key: document.tables[key] for key in sorted(document.tables.keys() - _FOR_NEITHER - _FOR_PROJECTIONS)}
    data = [{key: value for key, value in entry.items() if key != "source"} for entry in tables["fit"]["data"]]
    tables["fit"] = tables["fit"] | {"data": data}
    ahead = [document.tables.get(key) for key in sorted(_FOR_PROJECTIONS)]
    return Keys(_digest([settings, tables]), _digest(ahead))


class Store:
    def __init__(self, folder: Path | None) -> None:
        """Without a folder nothing is kept."""
        self._folder = folder

    def read(self, iso3: str) -> tuple[Keys, Outcome] | None:
        """None unless the file is whole, unedited and in a format that this release knows."""
        if self._folder is None:
            return None
        try:
            saved = json.loads((self._folder / f"{iso3}.json").read_bytes())
            if saved.pop("digest") != _digest(saved) or saved["format_version"] != _FORMAT_VERSION:
                return None
            return Keys(**saved["keys"]), _OUTCOME.validate_python(saved["outcome"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return None

    def write(self, keys: Keys, outcome: Outcome) -> None:
        """In one step. A file that a power cut tears all the same fails its digest."""
        if self._folder is None:
            return
        saved: dict[str, Any] = {"format_version": _FORMAT_VERSION, "keys": asdict(keys), "outcome": plain(outcome)}
        path, scratch = self._folder / f"{outcome.country.iso3}.json", self._folder / ".partial"
        with writing(path):
            scratch.unlink(missing_ok=True)
            scratch.write_text(json.dumps(saved | {"digest": _digest(saved)}), "utf-8")
            scratch.replace(path)


@contextmanager
def opened(output: Path | None, check: Callable[[Path], None]) -> Iterator[Store]:
    """The store in an output folder. A second run into that folder waits here until the first has ended.

    ``check`` may refuse the folder. It is not asked while another run may be half-way through writing there.
    """
    if output is None:
        yield Store(None)
        return
    if not os.path.isdir(output / FOLDER):  # noqa: PTH112  (pathlib raises on a name that is too long.)
        check(output)
    with ExitStack() as stack:
        with writing(output):
            (output / FOLDER).mkdir(parents=True, exist_ok=True)
            lock = FileLock(output / FOLDER / ".lock")
            try:
                stack.enter_context(lock.acquire(timeout=0))
            except Timeout:
                print(f"Waiting for another run that is writing to {output}.", file=sys.stderr)
                stack.enter_context(lock.acquire())
        check(output)
        yield Store(output / FOLDER)
