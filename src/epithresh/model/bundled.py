"""The studies that come with epithresh."""

import os
import tomllib
from dataclasses import dataclass
from pathlib import Path

from epithresh.errors import InputError, suggest
from epithresh.files import write_new_file

_FOLDER = Path(__file__).parent.parent / "studies"


@dataclass(frozen=True)
class Example:
    name: str
    title: str
    description: str


def bundled_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def examples() -> tuple[Example, ...]:
    """The bundled studies. Any of their names can stand where a study file is expected."""
    files = {name: tomllib.loads(path.read_text("utf-8")) for name, path in bundled_paths().items()}
    return tuple(Example(name, file["name"], file["description"]) for name, file in files.items())


def init(name: str, path: str | os.PathLike[str] | None = None) -> Path:
    """Copy a bundled study to ``path``, a new file or a folder, to edit. An existing file is never replaced."""
    known = bundled_paths()
    if name not in known:
        raise InputError(f'there is no bundled study "{name}"', suggest(name, known))
    target = Path(path or ".")
    if target.is_dir():
        target /= known[name].name
    write_new_file(target, known[name].read_bytes())
    return target
