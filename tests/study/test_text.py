import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcred import StudyError
from simcred.study.formats.keys import FormatKeys
from simcred.study.formats.reading import read_table

CLEAN = "t,y\n0,1.5\n0.5,\n1,-2000\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "a.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(path, "a.csv", FormatKeys(**options))
        return {column: table.numbers(column) for column in table.columns}

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        "t,y\n[s],[°C]\n0,1.5\n0.5,\n1,-2000".encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        't,y,\n0,1.5,"two\nlines"\n0.5,,\n1,-2000,\n',
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,\n"),
        "t,y\ns,mmHg\n0,1.5\n0.5,NaN\n1,-2e3\n",
        "t,y\n-,-\n0,1.5\n0.5,-\n1,-2000\n",
        "t,y\ns,-\n0,1.5\n0.5,#N/A\n1,\u22122D3\n",
        "t,y\n\n(s),1\n0,1.5\n0.5\n1,-2000\n",
        "Rig 4, run 2\nOperator,nights\nRate,100\n\n" + CLEAN,
        "# by the rig\n# t y\n0   1.5\n 0.5 nan\n# paused\n1\t-2000\n",
        'sep=;\n"t";"y"\n"0";"1.5"\n"0.5";""\n"1";"-2000"\n',
        " t , y \n0 , 1.5\n0.5 , \n1 , -2000\n",
        ",t,y\n0,0,1.5\n1,0.5,\n2,1,-2000\n",
    ],
)
def test_an_ordinary_file_reads_as_its_clean_twin(read, content):
    np.testing.assert_equal(read(content), {"t": [0, 0.5, 1], "y": [1.5, np.nan, -2000]})


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("t,1,2\n0,5,6\n1,7,8\n", {"t": [0, 1], "1": [5, 7], "2": [6, 8]}),
        ("y\n1,5\n2,25\n", {"y": [1.5, 2.25]}),
        ('y\nm\n1\n""\n3\n', {"y": [1, np.nan, 3]}),
        ("t,y\n0,\n1,\n2,7\n", {"t": [0, 1, 2], "y": [np.nan, np.nan, 7]}),
        ("m,s\n1,2\n", {"m": [1], "s": [2]}),
    ],
)
def test_unusual_headers_and_single_columns(read, content, expected):
    np.testing.assert_equal(read(content), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,y\n0,1\n\n1,oops\n2,3\n", r"a.csv, row 4, column 'y': 'oops'"),
        ("t,y\n0,oops\n1,2\n2,3\n", r"row 2, column 'y': 'oops'"),
        ("y\noops\n2\n3\n", r"row 2, column 'y': 'oops'"),
        ("t,y\n0,1\n1,inf\n", "row 3.*not a finite number"),
        ("t,y\n0,1\n1,1_0\n", "row 3.*not a finite number"),
        ("t;y\n0;1,234\n1;2,345\n", "row 2.*decimal ="),
        ("t;y\n0,5;1.234,5\n1,5;2\n", "row 2.*thousands"),
        ("t,y\n0,1\n1,2,5\n2,3\n", "row 3 has 3 cells"),
        ("t,y,z\n0,1,2\n1,2,3\n2,3", "row 4 has 2 cells"),
        ('t,y,note\n0,1,"a\n1,2,b\n2,3,c\n', "row 2.*quotation"),
        ("t,y,y\n0,1,2\n", "two columns are named 'y'"),
        ("t,y\n0,1,5\n1,2,5\n", "row 2 has 3 cells"),
        ("t,y\n1,(5)\n2,6\n", "row 2, column 'y'"),
        ("0,1\n1,2\n", "header"),
        ("t,y\n", "no rows of numbers"),
        ("\n", "empty"),
        (b"PK\x03\x04\x14\x00", "not a text file"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_place(read, content, message):
    with pytest.raises(StudyError, match=message):
        read(content)


def test_a_stray_byte_garbles_no_other_name(read):
    assert list(read("t,Dé,".encode() + b"\xb0C\n0,1,2\n")) == ["t", "Dé", "°C"]


def test_the_decimal_key_settles_an_ambiguous_comma(read):
    assert read("t;y\n0;1,234\n", decimal=",")["y"].tolist() == [1.234]


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=20), st.sampled_from(",;\t "))
def test_numbers_are_read_back_to_the_last_bit(read, values, separator):
    rows = [("t", "y"), *((row, repr(value)) for row, value in enumerate(values))]
    text = "".join(f"{first}{separator}{second}\n" for first, second in rows)
    np.testing.assert_equal(read(text)["y"], values)


@given(st.text(' \t\n,;"#.-1t', max_size=40) | st.binary(max_size=40))
def test_garbage_is_read_whole_or_refused_but_never_crashes(read, content):
    try:
        columns = read(content)
    except StudyError as error:
        columns = {"message": str(error)}
        assert columns["message"].startswith("a.csv")
    assert len({len(values) for values in columns.values()}) <= 1
