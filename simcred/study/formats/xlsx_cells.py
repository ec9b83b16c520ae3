"""What calamine does not tell of an xlsx sheet: its size in advance, and its cells with no value.

It gives an error such as #DIV/0!, and a formula that was never calculated, as an empty cell.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from simcred.errors import StudyError
from simcred.study.formats.limits import MOST_CELLS

_BLOCK = 2**22
_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,7})(\d{1,10})["'][^>]*(?<!/)>""")
_MAY_LACK_VALUES = re.compile(rb"""t=["']e["']|[<:]f[\s>/]""")
_CELL = re.compile(rb"<(?:\w+:)?c(\s[^>]*)?(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_ADDRESS = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_VALUE = re.compile(rb"[<:]v(?:\s[^>]*)?>([^<]+)</")
_ERROR, _WORDS = re.compile(rb"""\bt=["']e["']"""), re.compile(rb"""\bt=["'](str|inlineStr)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_UNCALCULATED = "=formula not calculated; save in Excel"


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's member of the archive; nothing if this is no xlsx."""
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    if "xl/workbook.xml" not in members:
        return {}
    book, links = (
        ElementTree.fromstring(archive.read(members[name]))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    for sheet in book.iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        part = posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lower()[1:]
        parts[sheet.get("name", "")] = members.get(part) or members.get(part[3:], part)
    return parts


def confirm_extent(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise StudyError(
            f"a sheet spans {rows:,} rows and {columns:,} columns, over the limit of "
            f"{MOST_CELLS:,} cells. Delete any stray cell far from the data, or save it as CSV."
        )


def valueless_cells(archive: zipfile.ZipFile, part: str) -> dict[tuple[int, int], str]:
    """What they show, by row and column from 0. A sheet that spans too much is refused."""
    found, rows, columns = {}, 0, 0
    zeros, some_calculated = [], not _awaits_calculation(archive)
    for block in _whole_rows(archive, part):
        if filled := _FILLED.findall(block):
            letters, numbers = map(set, zip(*filled, strict=True))
            rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column, letters))
            confirm_extent(rows, columns)
        for attributes, inside in _CELL.findall(block) if _MAY_LACK_VALUES.search(block) else ():
            value, address = _VALUE.search(inside), _ADDRESS.search(attributes)
            if value and address and not some_calculated and _FORMULA.search(inside):
                some_calculated = value[1] != b"0"
                zeros.append(_place(address))
            if _ERROR.search(attributes):
                text = value[1].decode(errors="replace") if value else "#VALUE!"
            elif not value and _FORMULA.search(inside) and not _WORDS.search(attributes):
                text = _UNCALCULATED
            else:
                continue
            if not address:
                raise StudyError(f"a cell holds {text!r}. Correct it, or leave it empty for a gap.")
            found[_place(address)] = text
    return found if some_calculated else found | dict.fromkeys(zeros, _UNCALCULATED)


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """XlsxWriter, and so pandas, saves 0 for every formula and leaves the rest to Excel."""
    book = next(name for name in archive.namelist() if name.lower().endswith("workbook.xml"))
    return bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", archive.read(book)))


def _place(address: re.Match[bytes]) -> tuple[int, int]:
    return int(address[2]) - 1, _column(address[1]) - 1


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _whole_rows(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    with archive.open(part) as stream:
        rest = b""
        while block := stream.read(_BLOCK):
            block, mark, rest = (rest + block).rpartition(b"row>")
            yield block + mark
        yield rest
