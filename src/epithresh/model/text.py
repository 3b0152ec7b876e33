"""Reading a user's text file, whichever way an editor saved it."""

import re
from contextlib import suppress
from pathlib import Path

from epithresh.errors import InputError, Place
from epithresh.model import limits
from epithresh.sources.decoding import wide_encoding


def read_text(path: Path, named_at: Place | None = None) -> str:
    """The file's text, with Unix line ends and no byte-order mark. ``named_at`` is where the user named the file."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(
            f"cannot read {path}: {reason.lower()}", "Check the file's name and folder.", named_at
        ) from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(
            f"the file is larger than the limit of {limits.FILE_BYTES // 1_000_000} MB",
            "Check that this is the file you meant.",
            Place(str(path)),
        )
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        # A code page cannot be told from its bytes, and a wrong guess would change Greek names into other letters.
        raise InputError(
            "the file is not Unicode text",
            'Save it as UTF-8 ("Save as", then "Encoding", in most editors).',
            Place(str(path), raw[: error.start].decode(encoding, "replace").count("\n") + 1),
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    if wide := wide_encoding(raw):
        return wide
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", raw[:400])
    with suppress(LookupError, UnicodeError):
        if declared and b"<?xml ".decode(declared[1].decode()) == "<?xml ":
            return declared[1].decode()
    return "utf-8"
