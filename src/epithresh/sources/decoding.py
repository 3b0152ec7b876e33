"""Which encoding a table was saved in."""

import codecs
import re
from collections.abc import Sequence

from epithresh.errors import InputError, Place
from epithresh.sources.columns import folded
from epithresh.sources.options import setting

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874")
_CODE_PAGES = (*_WINDOWS, "gb18030", "cp932", "cp949", "cp950", "mac_roman", "cp850")
_SAMPLE = 100_000


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, where the bytes show it."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte of Latin text.
    head = raw[:400]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[0::2].count(0) > len(head) // 4 else None


def as_utf8(raw: bytes, source: str, given: str | None, names: Sequence[str] = ()) -> tuple[bytes, str | None]:
    """The text as UTF-8, and the code page if one had to be guessed.

    A guess cannot change a digit. It can only garble names, so the code page in which ``names`` appear is preferred.
    """
    encoding, guess = given or wide_encoding(raw), None
    if encoding is None:
        if raw.isascii() or _decodes(raw, "utf-8"):
            return raw, None
        encoding = guess = _code_page(raw, names)
    try:
        return raw.decode(encoding, "replace" if guess else "strict").encode(), guess
    except (LookupError, ValueError):
        raise InputError(
            f'the file cannot be read in the encoding "{encoding}"',
            f"Save it as UTF-8, or name its encoding, as in {setting('encoding', 'cp1252')}.",
            Place(source),
        ) from None


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(raw: bytes, names: Sequence[str]) -> str:
    lenient = raw[:_SAMPLE].decode("utf-8", "replace")
    if sum(not c.isascii() for c in lenient) > 3 * lenient.count("\ufffd"):
        return "utf-8"  # With a stray byte or two.
    wanted = [folded(name) for name in names]
    if not all(name.isascii() for name in names):
        for page in _CODE_PAGES:
            head = folded(raw[:10_000].decode(page, "replace"))
            if all(name in head for name in wanted):
                return page
    # Accents stand singly among plain letters. Statistics cannot tell the Latin code pages apart on so little text.
    run = re.search(rb"[\x80-\xff]{4}", raw)
    if run is None:
        return "cp1252"
    from charset_normalizer import from_bytes

    first = raw.rfind(b"\n", 0, run.start()) + 1
    sample = raw[first : first + _SAMPLE].rsplit(b"\n", 1)[0]
    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
