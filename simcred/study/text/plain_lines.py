"""Which lines of a large body need nothing but cutting at separators, and dropping quotes."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from simcred.core.arrays import Flags, Floats
from simcred.study.text.body import PLAIN_START, TRAILING_COMMENT
from simcred.study.text.cells import Bytes
from simcred.study.text.lines import NO_SEPARATOR, SPACES, line_at, split
from simcred.study.text.many_cells import Strings, codes_and_offsets, strings

_COMMENT_SIGNS = (b"#", b"!", b"//", b"%")
_STARTS_PLAINLY = np.array([chr(code).isalnum() and code < 128 for code in range(256)])
_MOST_EVEN_COLUMNS = 100  # Beyond that, a block has too few rows to be worth its many arrays.


def plain_lines(texts: Strings, content: bytes, separator: str) -> Flags:
    plain = _starting_plainly(texts, separator)
    if any(sign in content for sign in _COMMENT_SIGNS):
        plain &= ~_matching(texts, TRAILING_COMMENT)
    if separator == SPACES:
        plain &= ~_matching(texts, '"') if b'"' in content else True
        plain &= True if content.isascii() else ~_matching(texts, r"[^\P{Z} ]|\x85")
    elif b'"' in content:
        plain &= _matching(texts, _simply_quoted(separator))
    return plain


def even_columns(
    content: bytes, start: int, stop: int, separator: str, width: int
) -> list[Strings] | None:
    """The columns, if every line is plain and has as many cells as the others."""
    if separator == SPACES or width > _MOST_EVEN_COLUMNS:
        return None
    codes = np.frombuffer(content, np.uint8, stop - start, start)
    whole = strings(codes, np.array([0, len(codes)]))
    marked = any(content.find(sign[:1], start, stop) >= 0 for sign in _COMMENT_SIGNS)
    if marked and _matching(whole, TRAILING_COMMENT)[0]:
        return None
    if content.find(b'"', start, stop) >= 0 and not _matching(whole, _simply_quoted(separator))[0]:
        return None
    count = len(split(line_at(content, start)[0], separator, _MOST_EVEN_COLUMNS))
    if not (columns := _parsed(codes, separator, max(count, width), pa.large_string())):
        return None
    if any(len(codes_and_offsets(own)[0]) for own in columns[width:]):
        return None
    return columns[:width] if _starting_plainly(columns[0], separator).all() else None


def plain_numbers(
    content: bytes, start: int, stop: int, separator: str, width: int
) -> list[Floats] | None:
    """The columns, if every cell is a finite number. Then no line can be unusual."""
    if separator not in ",;\t|" + NO_SEPARATOR or width > _MOST_EVEN_COLUMNS:
        return None
    if content.find(b'"', start, stop) >= 0:
        return None
    codes = np.frombuffer(content, np.uint8, stop - start, start)
    columns = [own.to_numpy() for own in _parsed(codes, separator, width, pa.float64())]
    return columns if columns and all(np.isfinite(own).all() for own in columns) else None


def _parsed(codes: Bytes, separator: str, count: int, kind: Any) -> list[Any]:
    """Empty unless each line has this many cells, all of this kind."""
    names = list(map(str, range(count)))
    kinds = dict.fromkeys(names, kind)
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(codes)),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(codes) + 1),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=kinds, check_utf8=False, null_values=[]),
        )
    except pa.ArrowInvalid:
        return []
    return [own.chunk(0) if own.num_chunks == 1 else own.combine_chunks() for own in table]


def _starting_plainly(texts: Strings, separator: str) -> Flags:
    codes, offsets = codes_and_offsets(texts)
    plain = offsets[1:] > offsets[:-1]
    if plain.any():
        doubtful = plain & ~_STARTS_PLAINLY[codes.take(offsets[:-1], mode="clip")]
        pattern = "^" + PLAIN_START.format(separator=_escaped(separator))
        plain[doubtful] = _matching(texts.filter(doubtful), pattern)
    return plain


def _simply_quoted(separator: str) -> str:
    """Each quoted cell is quoted whole, and has no quotation mark or line ending inside."""
    mark = _escaped(separator)
    cell = rf'(?:"[^"\n]*"|[^"\n{mark}]*)'
    return rf"^{cell}(?:[{mark}\n]{cell})*$"


def _escaped(separator: str) -> str:
    return f"\\x{ord(separator):02x}"


def _matching(texts: Strings, pattern: str) -> Flags:
    return np.array(pc.match_substring_regex(texts, pattern), dtype=bool)
