"""The parts of a LabVIEW measurement file: a header, then segments with headers of their own."""

import re
from dataclasses import dataclass, field

from simcred.errors import StudyError
from simcred.study.formats.limits import confirm_columns, damaged

Tags = dict[str, list[str]]  # each line's cells, under its first

_END = "***End_of_Header***"
_SPECIAL = re.compile(r"\*\*\*Start_Special\*\*\*.*?(?:\*\*\*End_Special\*\*\*|\Z)", re.DOTALL)
_SEGMENT_TAG = re.compile(r"Channels|Notes|Test_\w+|UUT_\S+")


@dataclass
class Segment:
    tags: Tags = field(default_factory=dict)
    headings: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def tag(self, name: str, column: int) -> str:
        return unescaped(cell(self.tags.get(name, []), column))


def cell(cells: list[str], column: int) -> str:
    return cells[column].strip() if column < len(cells) else ""


def unescaped(text: str) -> str:
    """A separator or a line's end within text is written as its code, such as \\2C."""
    return re.sub(r"\\(09|0A|0D|2C|5C)", lambda code: chr(int(code[1], 16)), text).strip()


def split_segments(text: str) -> tuple[Segment, list[Segment]]:
    """The file's own header, and the segments that have rows."""
    stated = re.search(r"(?m)^Separator([\t,])", text[:4096])
    separator = stated[1] if stated else "," if "Measurement," in text[:100] else "\t"
    lines = _SPECIAL.sub(lambda block: "\n" * block[0].count("\n"), text).split("\n")
    segments, in_header = [Segment()], True
    for number, line in enumerate(lines, 1):
        cells, last = line.split(separator), segments[-1]
        first = cells[0].strip()
        if not line.strip(separator + " "):
            # Within a segment with no X values, a row of gaps is still an instant.
            if last.rows and len(cells) > 1 and len(cells) >= len(last.rows[0]):
                last.rows.append(cells)
                last.lines.append(number)
        elif first == _END:
            in_header = False
        elif in_header and first != "X_Value":
            last.tags[first] = cells
        elif first[:1].isalpha() and _SEGMENT_TAG.fullmatch(first):
            segments.append(Segment({first: cells}))
            in_header = True
        elif first == "X_Value":
            confirm_columns(len(cells))
            if last.rows or len(segments) == 1:
                segments.append(last := Segment(last.tags if last.rows else {}))
            last.headings, in_header = [unescaped(one) for one in cells], False
        else:
            if len(segments) == 1:  # It was saved with no segment headers.
                segments.append(last := Segment())
            last.rows.append(cells)
            last.lines.append(number)
    if in_header or (len(segments) > 2 and not segments[-1].rows):
        raise damaged("it ends within a header")
    if not any(segment.rows for segment in segments):
        raise StudyError("there are no rows of numbers in it.")
    if lines[-1].strip() and _is_cut(segments[-1].rows):
        raise damaged(f"row {len(lines)} is not whole")
    for segment in segments:
        while segment.rows and not "".join(segment.rows[-1]).strip():
            del segment.rows[-1], segment.lines[-1]
    return segments[0], [segment for segment in segments if segment.rows]


def _is_cut(rows: list[list[str]]) -> bool:
    """LabVIEW ends every row, and writes a column's numbers with as many decimals each."""
    if len(rows) < 2:
        return False
    before, last = rows[-2:]
    above = cell(before, len(last) - 1)
    if not re.fullmatch(r"[-+\d.,Ee]+", above):
        return False
    decimals = [len(re.sub(r"^[-+]?\d*", "", text)) for text in (last[-1].strip(), above)]
    lacks_numbers = any(re.fullmatch(r"[-+\d.,Ee]+", text) for text in before[len(last) :])
    return lacks_numbers or decimals[0] < decimals[1]
