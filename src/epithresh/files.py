"""Writing output so that nothing is left half-written and nothing of the user's is replaced."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from epithresh.errors import InputError


@contextmanager
def writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = (error.strerror or str(error)).lower()
        raise InputError(f"cannot write {target}: {reason}", "Choose a place where you can write, with -o.") from None


def _scratch_name() -> str:
    return f".epithresh-{uuid.uuid4().hex}"


def write_new_file(path: Path, content: bytes) -> None:
    """Create a file in one step. A file that is already there is left alone, and is an error if it differs."""
    with writing(path):
        if os.path.lexists(path):
            if path.is_file() and path.read_bytes() == content:
                return
            raise InputError(f"{path} already exists", "Choose another name with -o, or remove it first.")
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = path.with_name(_scratch_name())
        try:
            scratch.write_bytes(content)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _manifest_name(kind: str) -> str:
    return f".epithresh-{kind}.json"


def _recorded(manifest: Path) -> dict[str, object]:
    """The entries of a manifest; none if it is missing or damaged."""
    try:
        return dict(json.loads(manifest.read_bytes())["files"].items())
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}


def written_in(folder: Path) -> set[Path]:
    """The files that any command has written into a folder."""
    manifests = (path for path in folder.glob(_manifest_name("*")) if path.is_file())
    return {folder / name for manifest in manifests for name in _recorded(manifest)}


def _own_files(folder: Path, kind: str) -> dict[str, str]:
    """The files that an earlier run wrote here and that nobody has changed since, with their digests."""
    own = {}
    for name, digests in _recorded(folder / _manifest_name(kind)).items():
        path = folder / name
        if path.resolve().is_relative_to(folder.resolve()) and path.is_file() and not path.is_symlink():
            digest = _digest(path.read_bytes())
            if isinstance(digests, list) and digest in digests:
                own[name] = digest
    return own


def check_folder(folder: Path, kind: str, names: list[str]) -> None:
    """Refuse if writing these files into ``folder`` would replace something that is not ours."""
    with writing(folder):
        own = _own_files(folder, kind)
        for name in names:
            path = folder / name
            blocked = [parent for parent in path.parents if os.path.lexists(parent) and not parent.is_dir()]
            if blocked:
                raise InputError(f"{blocked[0]} is a file, where a folder is needed", "Choose another folder with -o.")
            if os.path.lexists(path) and name not in own:
                raise InputError(
                    f"{path} exists, and epithresh did not write it or it has been edited since",
                    "Choose another folder with -o, or move that file away.",
                )


def _manifest(digests: Mapping[str, list[str]]) -> bytes:
    return json.dumps({"format_version": 1, "files": digests}, indent=1).encode()


def write_folder(folder: Path, kind: str, files: Mapping[str, bytes]) -> None:
    """Write files into a folder, replacing only our own earlier output of that ``kind`` there.

    Everything is first written to a scratch folder. A new folder then appears in one step; in an existing one each
    file does, and the manifest vouches for both its old and its new content until all have been moved.
    """
    check_folder(folder, kind, list(files))
    manifest = _manifest_name(kind)
    with writing(folder):
        existed, old = folder.is_dir(), _own_files(folder, kind)
        new = {name: [_digest(content)] for name, content in files.items()}
        both = {name: [digest, *new.get(name, [])] for name, digest in old.items()}
        scratch = (folder if existed else folder.parent) / _scratch_name()
        try:
            for name, content in {**files, manifest: _manifest(new)}.items():
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                (scratch / name).write_bytes(content)
            if not existed:
                scratch.rename(folder)
                return
            (scratch / "interim").write_bytes(_manifest(new | both))
            (scratch / "interim").replace(folder / manifest)
            for name in old.keys() - new.keys():
                (folder / name).unlink()
            for name in [*files, manifest]:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (scratch / name).replace(folder / name)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
