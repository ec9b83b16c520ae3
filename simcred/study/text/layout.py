"""From a file's text, or a sheet's cells, to a heading and a body."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from simcred.errors import StudyError
from simcred.study.text.above_data import find_heading
from simcred.study.text.body import (
    PLAIN_START,
    Body,
    Rules,
    careful_body,
    is_empty,
    listed_body,
)
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.ending import Ending, find_ending
from simcred.study.text.form import Form, filled_length, is_rule
from simcred.study.text.heading import Heading
from simcred.study.text.lines import (
    MOST_COLUMNS,
    SPACES,
    Row,
    line_number,
    lines_backwards,
    too_many_columns,
)
from simcred.study.text.sample import sample_rows
from simcred.study.text.source import Source, open_source
from simcred.study.text.words import is_name_and_unit

BULK_FROM = 2**21  # bytes; below this, importing Arrow would cost more than it saves


@dataclass
class Layout:
    heading: Heading
    body: Body
    form: Form
    width: int
    warnings: list[str] = field(default_factory=list)
    open_column: int | None = None  # the one whose last cell ends the file, with no line ending
    has_loose_commas: bool = True  # Otherwise no cell can have a decimal comma.


def text_layout(content: bytes, keys: DialectKeys, gaps: Collection[str]) -> Layout:
    source = open_source(content, keys, gaps)
    content, form = source.content, source.form
    from_top = source.rows(source.start, 2 if source.start else 1, len(content))
    heading = find_heading(_filled(from_top), form, keys.header)
    start, line = heading.start, heading.first_line
    rules = Rules(form, _width(heading, source), heading)

    def backwards() -> Iterator[Row]:
        # Counting lines from the top is left for when a message needs one.
        for own, _ in lines_backwards(content, start, len(content) - 1):
            yield source.row(own, 0, alone=True)

    ending = find_ending(backwards, rules)
    end = ending.footer[-1].start if ending.footer else len(content)
    if end - start >= BULK_FROM:
        from simcred.study.text.bulk import bulk_body

        body = bulk_body(source, start, line, end, rules)
    else:
        body = _plain_body(source, start, line, end, rules) or careful_body(
            source.rows(start, line, end), rules
        )
    layout = _layout(heading, body, rules)
    layout.has_loose_commas = content.find(b'"' if source.separator == "," else b",", start) >= 0
    if source.separator_in_doubt and (heading.line is None or is_name_and_unit(heading.names)):
        layout.warnings.append(
            f"each row is cut at {source.separator!r}, but could be one number. State `separator` "
            "or `decimal` to be sure."
        )
    layout.warnings += ending.warnings(lambda row: line_number(content, row.start), form)
    _check_last_row(layout, ending, rules, len(content))
    return layout


def sheet_layout(rows: Sequence[Sequence[str]], keys: DialectKeys, gaps: Collection[str]) -> Layout:
    def text(index: int) -> str:
        return "\t".join(rows[index]).replace("\n", " ")

    def row(index: int) -> Row:
        own = Row(index + 1, text(index), list(rows[index]), index, index + 1, index + 2)
        own.comment = form.is_comment(own.text, own.cells)
        return own

    width = max(map(filled_length, rows), default=0)
    if width > MOST_COLUMNS:
        raise too_many_columns(next(n for n, own in enumerate(rows, 1) if len(own) >= width))
    sample = sample_rows((index, text(index)) for index in reversed(range(len(rows))))
    if sample.rows:
        form = Form.of([list(rows[index]) for index in sample.rows], None, gaps)
    if not sample.rows or not form.numeric:
        raise StudyError("there are no rows of numbers in it." if width else "it is empty.")
    heading = find_heading(_filled(map(row, range(len(rows)))), form, keys.header)
    # A sheet's cells cannot slip into the wrong column, so a row may be of any length.
    rules = Rules(form, width, heading)
    ending = find_ending(lambda: map(row, reversed(range(heading.start, len(rows)))), rules)
    end = ending.footer[-1].start if ending.footer else len(rows)
    layout = _layout(heading, careful_body(map(row, range(heading.start, end)), rules), rules)
    layout.warnings += ending.warnings(lambda own: own.line, form)
    return layout


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    after_blank = False
    for row in rows:
        if is_empty(row):
            after_blank = True
        elif not is_rule(row.text):
            row.after_blank, after_blank = after_blank, False
            yield row


def _width(heading: Heading, source: Source) -> int:
    if heading.names or source.separator == SPACES:
        return len(heading.names) or source.form.width
    first = source.row(heading.start, heading.first_line)
    return max(source.form.width, len(first.cells))


def _plain_body(source: Source, start: int, line: int, end: int, rules: Rules) -> Body | None:
    """The quick way for a small body, where every line is an ordinary row."""
    text, separator = source.content[start:end].decode().rstrip("\n"), source.separator
    if (
        not text.isascii()
        or rules.form.pieces
        or any(sign in text for sign in '"#!%')
        or "//" in text
    ):
        return None
    if re.search(f"\n(?!{PLAIN_START.format(separator=re.escape(separator))})", "\n" + text):
        return None
    mark = None if separator == SPACES else separator
    rows = [own.split(mark, rules.width) for own in text.split("\n")]
    if set(map(len, rows)) != {rules.width}:
        return None
    return listed_body(range(line, line + len(rows)), rows, rules.width)


def _layout(heading: Heading, body: Body, rules: Rules) -> Layout:
    if not len(body.lines):
        raise StudyError(f"there are no rows of numbers under the header in row {heading.line}.")
    warnings = [*heading.warnings, *rules.warnings.values()]
    return Layout(heading, body, rules.form, rules.width, warnings)


def _check_last_row(layout: Layout, ending: Ending, rules: Rules, size: int) -> None:
    if len(ending.last_rows) < 2:
        return
    last, before = (len(rules.without_comment(row)) for row in ending.last_rows)
    line, unended = int(layout.body.lines[-1]), ending.last_rows[0].end > size
    if last < min(before, rules.width):
        if unended:
            raise rules.misfit(line, last)
        if last < layout.form.width:
            layout.warnings.append(f"the last row, {line}, lacks cells. Is the file cut short?")
    elif unended and last <= rules.width and not ending.last_rows[0].text.endswith('"'):
        layout.open_column = last - 1
