"""Users' text files, however they were saved: UTF-8, UTF-16 or Latin-1, any line ending, with or without a BOM."""

import codecs
import io
import os
from collections.abc import Iterable

from gnss_attitude.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD_BYTES = 256
LEGACY_BYTES = "gnss_attitude.legacy"  # a codec error handler: what does not decode is Latin-1 as Windows extends it


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(LEGACY_BYTES, _as_legacy)


def detect_encoding(head: bytes) -> str:
    """The codec for a file that starts with these bytes, to be used with `errors=LEGACY_BYTES`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:_HEAD_BYTES]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8-sig"


def open_text(path: str | os.PathLike[str]) -> io.TextIOWrapper:
    """A stream of the file's lines, each ending in a plain newline."""
    try:
        stream = open(path, "rb")  # noqa: SIM115 (the wrapper owns it)
        encoding = detect_encoding(stream.peek(_HEAD_BYTES))
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    return io.TextIOWrapper(stream, encoding, LEGACY_BYTES)


def read_text(path: str | os.PathLike[str], max_characters: int) -> str:
    """All of a file that must be text, not empty, and no longer than the limit."""
    with open_text(path) as stream:
        text = stream.read(max_characters + 1)
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    if len(text) > max_characters:
        raise InputError(f"{path}: too large, the limit is {max_characters:,} characters")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def nearest_word(word: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known word that was most likely meant, if any is alike."""
    from difflib import get_close_matches

    by_lower = {name.lower(): name for name in known}
    matches = get_close_matches(word.lower()[:200], by_lower, 1, likeness)
    return by_lower[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message: "; did you mean 'x'?", or nothing."""
    match = nearest_word(word, known)
    return f"; did you mean '{match}'?" if match else ""
