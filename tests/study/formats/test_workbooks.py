import datetime as dt
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from data_files import read, workbook
from simcred.errors import StudyError

FIRST, SECOND = [["t", "y"], [0, 1.234], [1, 2]], [["t", "y"], [0, 5], [1, 6]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.xlsx"


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))


@pytest.mark.parametrize("sheet", ["Cold", " cold", 2])
def test_a_sheet_is_chosen_by_name_or_number(path, sheet):
    workbook(path, Hot=FIRST, Cold=SECOND)
    table = read(path, sheet=sheet)
    assert (table.numbers("y").tolist(), table.found["sheet"]) == ([5, 6], "Cold")


@pytest.mark.parametrize(
    ("sheet", "message"),
    [(None, "'Hot', 'Cold'.*sheet = \"Hot\""), ("Clod", "Did you mean 'Cold'"), (3, "it has 2")],
)
def test_a_sheet_is_never_guessed(path, sheet, message):
    workbook(path, Hot=FIRST, Cold=SECOND)
    with pytest.raises(StudyError, match=message):
        read(path, sheet=sheet)


def test_the_only_table_in_sight_needs_no_key(path):
    book = workbook(path, Notes=[["Operator", "Kim"], ["Rig", 4]], Old=SECOND, Data=FIRST, Empty=[])
    book["Old"].sheet_state = "hidden"
    book.save(path)
    table = read(path)
    assert table.numbers("y").tolist() == [1.234, 2]
    assert "hidden 'Old'" in table.warnings[0]


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "not calculated")])
@pytest.mark.parametrize("after", [[], [[None, 3, 4]]], ids=["last", "within"])
def test_a_cell_with_no_value_is_an_error_in_its_own_row(path, cell, shown, after):
    workbook(path, a=[[], [], *([None, *row] for row in FIRST), [None, 2, cell], *after])
    with pytest.raises(StudyError, match=f"row 6, column 'y': .*{shown}"):
        read(path).numbers("y")


def test_zeros_that_stand_in_for_every_formula_are_no_measurements(path):
    workbook(path, a=[*FIRST, [2, "=1+6"], [3, "=2+6"]])
    rewrite(path, b"</f><v></v>", b"</f><v>0</v>")
    with pytest.raises(StudyError, match=r"row 4, column 'y': .*not calculated"):
        read(path).numbers("y")
    rewrite(path, b' fullCalcOnLoad="1"', b"")
    assert read(path).numbers("y").tolist() == [1.234, 2, 0, 0]


def test_an_open_document_is_read_with_a_warning_about_its_gaps(path):
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        filled = (
            f'office:value-type="{kind}" office:{"string-" * (kind == "string")}value="{value}"'
        )
        return f"<table:table-cell {'' if value is None else filled}></table:table-cell>"

    cells = ("".join(map(cell, row)) for row in [*FIRST, [2, None], [3, 4]])
    rows = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    table = read(path)
    assert_array_equal(table.numbers("y"), [1.234, 2, np.nan, 4])
    assert table.found["format"] == "ods"
    assert "reads as an empty cell" in table.warnings[0]


def test_a_formula_gives_its_saved_value_and_not_available_is_a_gap(path):
    workbook(path, a=[*FIRST, [2, "=1+6"], [3, "#N/A"], [4, "8.5"]])
    rewrite(path, b"</f><v></v>", b"</f><v>7</v>")
    assert_array_equal(read(path).numbers("y"), [1.234, 2, 7, np.nan, 8.5])


@pytest.mark.parametrize(
    ("cells", "style", "expected"),
    [
        ([dt.datetime(2024, 3, 4, 23, 59, 59, 500000), dt.date(2024, 3, 5)], None, [0, 0.5]),
        ([dt.timedelta(seconds=-1.5), dt.timedelta(hours=25)], None, [-1.5, 90000]),
        ([0, 0.5, 1, 1.25], "h:mm:ss", [0, 43200, 86400, 108000]),
    ],
)
def test_dates_and_durations_are_time(path, cells, style, expected):
    book = workbook(path, a=[["t", "y"], *([cell, 1] for cell in cells)])
    for cell in book["a"]["A"] if style else ():
        cell.number_format = style
    book.save(path)
    assert read(path).times("t").tolist() == expected


def test_merged_text_names_its_rows_and_headings_but_a_merged_number_counts_once(path):
    rows = [["id", "Left", None, "Right", None], [None, "force", "travel", "force", "travel"]]
    book = workbook(path, a=[*rows, ["A", 1, 2, 3, 4], [None, 5, 6, 7], ["B", 8, 9, 10, 11]])
    for cells in ("A1:A2", "B1:C1", "D1:E1", "A3:A4", "E3:E4"):
        book["a"].merge_cells(cells)
    book.save(path)
    table = read(path)
    assert table.texts("id") == ["A", "A", "B"]
    assert_array_equal(table.numbers("Right travel"), [4, np.nan, 11])


def test_a_stray_cell_far_away_is_refused_but_a_wrong_declared_size_is_harmless(path):
    book = workbook(path, a=FIRST)
    rewrite(path, b'ref="A1:B3"', b'ref="A1:XFD1048576"')
    assert read(path).numbers("y").tolist() == [1.234, 2]
    book["a"]["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(StudyError, match="over the limit of 50,000,000 cells"):
        read(path)


@pytest.mark.parametrize(
    ("dates", "hours"), [([1, 2], [6, 7]), ([dt.date(2024, 1, 1), dt.date(2024, 1, 3)], [0, 49])]
)
def test_a_duration_is_time_elapsed_unless_it_has_a_date(path, dates, hours):
    rows = [[date, dt.timedelta(hours=own), 1] for date, own in zip(dates, (6, 7), strict=True)]
    workbook(path, a=[["day", "time", "y"], *rows])
    assert (read(path).times("time") / 3600).tolist() == hours
