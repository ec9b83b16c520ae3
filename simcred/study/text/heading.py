"""What stands above a table's data."""

from dataclasses import dataclass, field

from simcred.study.text.lines import Row

TO_SETTLE = "State header = ROW in the study, or header = false."


@dataclass
class Heading:
    names: list[str]  # empty where there is no header
    units: list[str]
    line: int | None  # the header's
    start: int  # of the data, as Row counts
    first_line: int
    warnings: list[str] = field(default_factory=list)
    is_comment: bool = False
    data_line: int = 0  # the first that is no comment


def heading_after(row: Row, names: list[str], units: list[str], line: int) -> Heading:
    return Heading(names, units, line, row.end, row.next_line)
