"""The PEER ground-motion records AT2, VT2 and DT2, with the NGA header or the older one."""

import re
from contextlib import ExitStack
from pathlib import Path

from simcred.errors import StudyError
from simcred.study.formats.contents import Contents
from simcred.study.formats.fortran import numbers_in, words_in
from simcred.study.formats.limits import damaged
from simcred.study.formats.variables import Variable
from simcred.study.text.decoding import read_text

_STEP = r"(\d*\.?\d*(?:E[-+]?\d+)?)"
_QUANTITY = re.compile(r"acceleration|velocity|displacement", re.IGNORECASE)
_UNIT = re.compile(r"UNITS\s+OF\s+([\w/^*]+)", re.IGNORECASE)


def contents(path: Path, _: ExitStack) -> Contents:
    text = read_text(path)
    line = re.search(r"(?im)^(?=.*\bDT\b).*\bNPTS\b.*\n?", text)
    assert line  # It was recognised by this line.
    count, step = _sampling(line[0].upper())
    above, body = text[: line.start()], text[line.end() :]
    body = re.sub(r"(?i)\*+ *end of data.*\s*\Z", "", body)
    values = numbers_in(body, above.count("\n") + 2)
    if len(values) < count or _ends_within_a_number(body):
        raise damaged(f"NPTS is {count:,}, but it ends in value {len(values):,}")
    if values[count:].any():  # Zeros may fill the last line.
        raise StudyError(f"NPTS is {count:,}, but there are {len(values):,} values. Correct it.")
    quantity, unit = _QUANTITY.findall(above), _UNIT.findall(above)
    variable = Variable(
        (quantity[-1].lower() if quantity else "value",),
        (count,),
        "numbers",
        lambda: values[:count],
        unit[-1].lower().replace("sec", "s") if unit else "",
        sampling=(0.0, step),
    )
    return Contents([variable], "PEER")


def _sampling(line: str) -> tuple[int, float]:
    count = re.search(r"NPTS *= *(\d+)", line) or re.match(r"\s*(\d+)[ ,]", line)
    step = re.search(rf"DT *= *{_STEP}", line) or re.match(rf"\s*\d+[ ,]+{_STEP}", line)
    if not (count and step and re.match(r"\.?\d", step[1]) and 0 < float(step[1]) < 1e9):
        raise StudyError(f"{line.strip()[:80]!r} must give NPTS, and a DT above 0. Correct it.")
    return int(count[1]), float(step[1])


def _ends_within_a_number(body: str) -> bool:
    """Its numbers are all as wide, and one that has lost its exponent would still be a number."""
    widths = [len(word.lstrip("-+")) for word in words_in(body[-200:])[1:]]
    return not body[-1:].isspace() and len(set(widths[:-1])) == 1 and widths[-1] < widths[0]
