"""The text of a file, however it was saved."""

import codecs
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from simcred.errors import StudyError
from simcred.study.text.code_pages import likeliest_page
from simcred.study.threads import in_threads

_MOST_BYTES = 2**30
_BLOCK = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WIDE_BY_ZEROS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_RARE_LINE_ENDINGS = ("\x85", "\u2028", "\u2029")


@dataclass(frozen=True)
class Decoded:
    content: bytes  # UTF-8 with no byte-order mark, and with \n alone between lines
    encoding: str
    assumed: bool


def read_text(path: Path) -> str:
    """The file's text with plain line endings. Errors do not name the file: the caller does."""
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise StudyError("the file is over the limit of 1 GiB.")
        content = path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot be read: {error.strerror}.") from None
    return decoded(content).content.decode()


def decoded(content: bytes, stated: str | None = None) -> Decoded:
    """What the file itself marks wins over `stated`, which may be meant for its neighbours."""
    marked = "utf-8" if content.startswith(codecs.BOM_UTF8) else None
    encoding, assumed = _wide_encoding(content) or marked or stated or "utf-8", False
    if encoding != "utf-8":
        content = _as_utf8(content, encoding)
    content = content.rstrip(b"\x1a")  # the end-of-file mark of DOS
    if _has_control_codes(content):
        raise StudyError("this is not a text file, or it is damaged. Save it as text, in UTF-8.")
    if not content.isascii():
        if not _is_utf8(content):
            encoding, assumed = "utf-8" if marked or stated else likeliest_page(content), True
            content = content.decode(encoding, errors="simcred_windows_1252").encode()
        content = content.replace(codecs.BOM_UTF8, b"")  # Joined files have one each.
    return Decoded(_with_plain_line_endings(content), encoding, assumed)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and separators leave zero bytes at fixed places in each group of four.
    start = content[:8192]
    zeros = [start[place::4].count(0) for place in range(4)]
    if 16 * max(zeros) < len(start):
        return None
    first, second, third, fourth = (3 * count > max(zeros) for count in zeros)
    return _WIDE_BY_ZEROS.get((first, second, third, fourth))


def _as_utf8(content: bytes, encoding: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except UnicodeError as error:
        where = f" at byte {error.start + 1}" if isinstance(error, UnicodeDecodeError) else ""
        raise StudyError(
            f"this is not a text file in {encoding}{where}. It is damaged or cut short, or has "
            "another `encoding`."
        ) from None


def _has_control_codes(content: bytes) -> bool:
    codes = np.frombuffer(content, np.uint8)

    def has_any(part: NDArray[np.uint8]) -> bool:
        blocks = (part[start : start + _BLOCK] for start in range(0, len(part), _BLOCK))
        return any(block.min() < 9 or (block - 14).min() < 32 - 14 for block in blocks)

    return any(in_threads(has_any, np.array_split(codes, 1 + len(codes) // 2**24)))


def _is_utf8(content: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _BLOCK):
            decoder.decode(content[start : start + _BLOCK], start + _BLOCK >= len(content))
    except UnicodeDecodeError:
        return False
    return True


def _with_plain_line_endings(content: bytes) -> bytes:
    if b"\r" in content:
        if content.count(b"\n", 0, _BLOCK) and _returns_end_no_line(content):
            return content.replace(b"\r", b"")
        return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\n" not in content:
        for ending in _RARE_LINE_ENDINGS:
            content = content.replace(ending.encode(), b"\n")
    return content


def _returns_end_no_line(content: bytes) -> bool:
    """Whether each carriage return only accompanies a line feed, as in CR LF, CR CR LF or LF CR."""
    codes = np.frombuffer(content, np.uint8)
    for start in range(0, len(codes), _BLOCK):
        returns = start + np.flatnonzero(codes[start : start + _BLOCK] == 13)
        for offset in (1, 2, -1):
            beside = codes.take(returns + offset, mode="clip") == 10
            if offset == 2:
                beside &= codes.take(returns + 1, mode="clip") == 13
            returns = returns[~beside]
        if len(returns):
            return False
    return True


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that one stray byte garbles nothing else, and takes no separator with it."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.start + 1]
    return stray.decode("cp1252", errors="replace"), error.start + 1


codecs.register_error("simcred_windows_1252", _as_windows_1252)
