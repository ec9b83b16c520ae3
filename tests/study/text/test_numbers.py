"""Spellings of numbers and gaps, and how the decimal mark is settled."""

import math

import numpy as np
import pytest

from simcred import StudyError


def column(*cells, separator=";"):
    return f"t{separator}y\n" + "".join(f"{n}{separator}{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("+1.5", 1.5),
        (".5", 0.5),
        ("5.", 5),
        ("0.234", 0.234),
        ("1D3", 1e3),
        ("-1.5d-3", -1.5e-3),
        ("1,5E+03", 1500),
        ("1.0-100", 1e-100),
        ("-.25+101", -0.25e101),
        ("\u22121.5e\u22122", -0.015),
        ("\u20132", -2),
        ("0,234", 0.234),
        ("1234,567", 1234.567),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("-1,234,567", -1234567),
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        *((f"1{mark}234{mark}567,25", 1234567.25) for mark in " \xa0\u2009\u202f'\u2019"),
        ("1 234", 1234),
        ("0.123 456", 0.123456),
        ('="1.5"', 1.5),
        ("\uff11\uff12", 12),
        ("2.2250738585072011e-308", 2.2250738585072011e-308),
        ("9007199254740993.0000000000000000000001", 2.0**53 + 2),
        ("1e-400", 0),
        *(
            (gap, math.nan)
            for gap in "NaN -nan nan(ind) NA n/a #N/A <NA> NULL None -- 1.#QNAN -1.#IND00".split()  # noqa: SIM905
        ),
    ],
)
def test_a_cell_has_its_value(read, cell, value):
    np.testing.assert_equal(read(column(7, cell, 8))["y"], [7, value, 8])


@pytest.mark.parametrize(
    "cell",
    [
        *("inf", "-Infinity", "1.#INF", "1e999", "1_0", "0x10", "1.2.3", "1,23,4", "12,34.5"),
        *(
            "0,123.5",
            "1-100",
            "1e",
            "5%",
            "<0.1",
            "5m",
            "1 2",
            "1 234,567 8.5",
            "#VALUE!",
            "12:30",
            "--1",
        ),
    ],
)
def test_anything_else_is_an_error_with_its_place(read, cell):
    with pytest.raises(StudyError, match="row 3, column 'y'"):
        read(column(7, cell, 8))


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (column("1,234", "0,5"), [1.234, 0.5]),
        (column("1,234", "1,234,567"), [1234, 1234567]),
        (column("1,234", "2,345.5"), [1234, 2345.5]),
        (column("1.234", "2.345,5"), [1234, 2345.5]),
        (column("1.234", "2.345", separator="\t"), [1.234, 2.345]),
        (column("1.234", "987", separator=","), [1.234, 987]),
        ("t;y\n0.5;1.234\n1;987\n", [1.234, 987]),
        (column("1.234", "987", "0.125"), [1.234, 987, 0.125]),
        (column("1.234", "2345"), [1.234, 2345]),
        (column('"1,234"', "999.5", separator=","), [1234, 999.5]),
        ("t;y\n0,5;1,234\n1;2,345\n", [1.234, 2.345]),
        ('t,y\n0.5,"1,234"\n1,987\n', [1234, 987]),
        ("t;y\n0,5;1.234\n1.000,5;987\n", [1234, 987]),
        ("t;y\n0,5;1.25\n1;1.234\n", [1.25, 1.234]),
        ("t|y|note\n0|1.234|1,5\n1|2.345|see 1,5\n2|3.456|no\n", [1.234, 2.345, 3.456]),
        ("t;y\n09.10.2023 05:00;7,870\n09.10.2023 05:30;100,000\n", [7.87, 100]),
    ],
)
def test_evidence_in_the_column_or_the_file_settles_the_mark(table, content, values):
    own = table(content)
    assert (own.numbers("y").tolist(), own.warnings) == (values, [])


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("x;y\n" + "7,870;100,250\n" * 6, 100.25),
        ("t\ty\n09.10.2023\t7,870\n10.10.2023\t8,045\n", 7.87),
        ("t\ty\n0.5\t1,200\n1\t987\n", 1200),
        (column("1.234", "2.345", 7), 1.234),
    ],
)
def test_a_mark_that_is_only_likely_gets_a_warning(read, content, first):
    assert read(content, warning="row 2, column 'y'")["y"][0] == first


@pytest.mark.parametrize(
    ("content", "with_point", "with_comma"),
    [
        (column("1,234", "2,345"), 1234, 1.234),
        (column("1,234", "987"), 1234, 1.234),
        (column('"1,234"', '"2,345"', separator=","), 1234, 1.234),
        ("t;y\n0,5;1.234\n1;987\n", 1.234, 1234),
        *((column("1.002", 987, 0, separator=own), 1.002, 1002) for own in ";\t "),
        (column("-1.002", "", -987), -1.002, -1002),
        (column("1.234", "0,5"), None, 1234),
        (column("1,001", "0.999", "0.998"), 1001, None),
        (column("1,001", "1.002"), 1001, 1.001),
    ],
)
def test_an_ambiguous_cell_is_named_with_the_key_that_settles_it(
    table, content, with_point, with_comma
):
    with pytest.raises(StudyError, match=r"row 2, column 'y'.*could be.*decimal ="):
        table(content).numbers("y")
    for mark, value in {".": with_point, ",": with_comma}.items():
        assert value is None or table(content, decimal=mark).numbers("y")[0] == value


def test_a_column_has_one_decimal_mark(read):
    with pytest.raises(StudyError, match=r"row 3, column 'y': '2,5'.*decimal ="):
        read(column("1.5", "2,5", "3.5"))


def test_stated_sentinels_are_gaps_however_they_are_spelled(read):
    content = column("1,5", "-9999,0", "-9,999E3", "E99", " ovf")
    np.testing.assert_equal(read(content, missing=[-9999, "E99", "OVF"])["y"], [1.5] + [np.nan] * 4)


def test_a_usual_sentinel_that_is_not_stated_gets_a_warning(read):
    assert read(column(1, -9999, 2), warning="missing = -9999")["y"] == [1, -9999, 2]
    read(column(1, -9999, 2), missing=[])
    read(column(-9000, -9999))
