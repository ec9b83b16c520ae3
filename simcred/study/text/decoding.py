"""The text of a file, however it was saved."""

import codecs
import re
from pathlib import Path

from simcred.errors import StudyError

_MOST_BYTES = 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: Path) -> str:
    """The file's text with plain line endings. Errors do not name the file: the caller does."""
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise StudyError("the file is over the limit of 1 GiB. Keep only the columns in use.")
        content = path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot be read: {error.strerror}.") from None
    return decoded(content)


def decoded(content: bytes) -> str:
    text = content.decode(_encoding(content), errors="simcred_windows_1252")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if _CONTROL.search(text):
        raise StudyError("this is not a text file, or it is damaged. Save it as text, in UTF-8.")
    return re.sub(r"\r+\n?", "\n", text)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that one stray byte does not garble the rest of a UTF-8 file."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("simcred_windows_1252", _as_windows_1252)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:200]
    if start.count(0) > len(start) // 3:  # UTF-16 without its mark
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"
