"""Random tables in random dialects, garbage, and other people's files."""

import csv
import io
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simcred import StudyError
from simcred.study.formats.keys import FormatKeys
from simcred.study.formats.reading import read_table
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.table import text_table
from studies import shared

NAMES = ["Force", "x_2", "Länge", "T (°C)", "p [bar]", "TC1", "strain", "y"]
PREAMBLE = ["Rig 4 of 2024", "Operator: nights", "", "Rate{s}100", "2024-05-01", "Site{s}north"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
SPELLINGS = ["{!r}", "{:.17E}", "{:.4f}", "{:,.2f}", "{:+.0f}"]


@st.composite
def saved_tables(draw):
    """A file's bytes; and by name, the values that Python reads from its numbers' plain twins."""

    def pick(*options):
        return draw(st.sampled_from(options))

    separator, decimal, encoding = pick(*",;\t| "), pick(*".,"), pick(*ENCODINGS)
    thousands, exponent = pick({".": ",", ",": "."}[decimal], "'", "\xa0"), pick("E", "D")
    minus = pick("-", "\u2212") if encoding != "cp1252" else "-"
    respelling = str.maketrans({".": decimal, ",": thousands, "E": exponent, "-": minus})
    gap = pick("NaN", "NA", "#N/A", "null", *([""] if separator != " " else []))
    names = ["t", *draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))]
    count = draw(st.integers(1, 16))
    plain = [[f"{0.25 + row:.2f}" for row in range(count)]]
    for _ in names[1:]:
        spelling = pick(*SPELLINGS)
        numbers = st.floats(-1e9, 1e9).map(spelling.format)
        # Those such as 1.234 may be truly ambiguous, and have tests of their own.
        numbers = numbers.filter(lambda text: not re.fullmatch(r"-?\d{1,3}\.\d{3}", text))
        plain.append(draw(st.lists(numbers | st.none(), min_size=count, max_size=count)))
    rows = [
        [cell.translate(respelling) if cell else gap for cell in row]
        for row in zip(*plain, strict=True)
    ]
    heading = [names, ["s", *(pick("m", "[kN]", "°C") for _ in names[1:])]][: pick(1, 2)]
    if pick(False, False, True):
        labelled = ["id", *[""] * (len(heading) - 1), *(f"run_{n}" for n in range(count))]
        for row, label in zip(heading + rows, labelled, strict=True):
            row.append(label or "-")
    quoting, trailing = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("", separator)
    lines = [line.format(s=separator) for line in draw(st.lists(st.sampled_from(PREAMBLE)))]
    mark, commented = pick("#", "%", "//", "!"), pick(False, False, True)
    for index, row in enumerate(heading + rows):
        line = io.StringIO()
        csv.writer(line, delimiter=separator, quoting=quoting, lineterminator="").writerow(row)
        lines.append(f"{mark} " * (commented and index < len(heading)) + line.getvalue() + trailing)
        lines += pick([], [], [], [""], [f"{mark} paused, 5 min"])
    ending = pick("\n", "\r\n", "\r")
    expected = {
        name: [float(cell.replace(",", "")) if cell else math.nan for cell in cells]
        for name, cells in zip(names, plain, strict=False)
    }
    return "".join(line + ending for line in lines).encode(encoding), expected


@settings(max_examples=120)
@given(saved_tables())
def test_a_random_table_in_a_random_dialect_is_read_back(table, saved):
    content, expected = saved
    own = table(content)
    np.testing.assert_equal({name: own.numbers(name) for name in expected}, expected)


@given(saved_tables(), st.data())
def test_a_truncated_file_is_refused_or_keeps_its_whole_rows(table, saved, data):
    content, expected = saved
    try:
        own = table(content[: data.draw(st.integers(len(content) // 2, len(content)))])
        read = {name: own.numbers(name)[:-1] for name in expected if name in own.columns}
    except StudyError:
        return
    np.testing.assert_equal(read, {name: expected[name][: len(read[name])] for name in read})


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*' \t\n\n\n,,;|"#%.-:/(12t', "\xa0", "1.5", "0:00", "nan"])).map(
        "".join
    )
    | st.binary(max_size=40)
)
def test_garbage_is_read_or_refused_but_never_crashes(table, content):
    try:
        own = table(content)
    except StudyError as error:
        assert str(error).startswith("a.csv")  # noqa: PT017
    else:
        assert own.columns


def test_a_large_file_has_the_values_that_python_reads():
    values = np.random.default_rng(0).integers(0, 2**64, (60_000, 2), np.uint64).view(np.float64)
    values = values[np.isfinite(values).all(axis=1)]
    text = "x,y\n" + "".join(f"{x!r},{y:.25e}\n" for x, y in values.tolist())
    for content in (text, text.replace(",", ";").replace(".", ",")):
        own = text_table(content, "a.csv", DialectKeys())
        np.testing.assert_equal(np.transpose([own.numbers("x"), own.numbers("y")]), values)


def real(path):
    return text_table(path.read_bytes(), path.name, DialectKeys())


@pytest.mark.parametrize("folder", ["gasification", "thermal", "silverbox", "berkey", "tanks"])
def test_other_peoples_csv_files_read_as_numpy_reads_them(folder):
    paths = sorted(shared(folder).rglob("*.csv"))
    assert paths
    for path in paths:
        own, above = real(path), 2 if folder == "gasification" else 1
        expected = np.genfromtxt(path, delimiter=",", skip_header=above).T
        assert own.columns == list(filter(None, next(csv.reader(path.read_text().splitlines()))))
        for column, values in zip(own.columns, expected, strict=False):
            if not np.isnan(values).all():
                np.testing.assert_equal(own.numbers(column), values[~np.isnan(expected).all(0)])
        assert own.warnings == []


@pytest.mark.parametrize("name", ["BoxBOD", "Hahn1", "Misra1a", "Thurber"])
def test_nists_files_read_from_the_line_that_they_state(name):
    own = real(path := shared(f"nist-strd/{name}.dat"))
    assert (own.header, own.warnings) == (["y", "x"], [])
    np.testing.assert_equal([own.numbers("y"), own.numbers("x")], np.loadtxt(path, skiprows=60).T)


def test_a_loggers_file_needs_no_key():
    own = real(shared("instruments/hobo_20024370.txt"))
    temperature, humidity = (own.numbers(column)[:101] for column in own.header[1:3])
    assert [*temperature[[0, -1]], *humidity[[0, -1]]] == [7.87, 12.896, 100, 93.061]
    np.testing.assert_equal(own.times("Date Time")[:101], 1800 * np.arange(101))
    assert own.warnings == []


def test_an_instruments_sheet_with_two_rows_of_names_needs_no_key():
    own = read_table(shared("instruments/vicell_export.xlsx"), "vicell", FormatKeys())
    cells = own.numbers("Total cells")
    assert (len(cells), cells[0], cells[-1], own.warnings) == (187, 135, 2566, [])
