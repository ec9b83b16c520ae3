"""Separators, preambles, headers, units, comments and ends."""

import subprocess
import sys

import numpy as np
import pytest

from simcred import StudyError
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.table import Exact, cell_table, text_table

NAN = np.nan
CLEAN = "t,y\n0,1.5\n0.5,\n1,-2000\n"
ROWS = "0,1.5\n0.5,NaN\n1,-2000\n"
SPACED = ROWS.replace(",", "   ")
VALUES = [[0, 0.5, 1], [1.5, NAN, -2000]]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\r", "\u2028")),
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", " , ", " | ")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,\n"),
        CLEAN + "\x1a",
        CLEAN + ",\n" * 5000,
        't,y,\n0,1.5,"two\nlines"\n0.5,,\n1,-2000,\n',
        't,y,note\n0,1.5,"a, ""b""; 5"\n0.5,,5" pipe\n1,-2000,see 1 or 2\n',
        'sep=;\n"t";"y"\n"0";"1.5"\n"0.5";""\n"1";"-2000"\n',
        '"t" , "y"\n"0" , "1,5"\n"0,5" , ""\n"1" , "-2000"\n',
        "'t','y'\n'0','1.5'\n'0.5',''\n'1','-2000'\n",
        "t y\n" + ROWS.replace(",", " ").replace(".", ","),
        "t\t\ty\n0\t\t1.5\n0.5\tNaN\n1\t\t\t-2000\n",
        "t y\n" + ROWS.replace(",", "\t"),
        "| t | y |\n|---|---|\n| 0 | 1.5 |\n| 0.5 | |\n| 1 | -2000 |\n",
        " t   y\n=== ===\n" + SPACED + "-------\n",
        "t y\n0.0E+00 1.5E+00\n5.0E-01 NaN\n1.0E+00-2.0E+03\n",
        "t,y\n0,1.5\n0.5\n1,-2000",
        "Rig 4, run 2\nOperator,nights\nRate,100\n\n" + CLEAN,
        "Rig 4, run 2\nOperator,nights\nRate,100\n" + CLEAN,
        'Rig 4,\n"Unclosed,\n2024-01-01,\n,\n' + CLEAN,
        "Time,12:00\nTime,morning\n\n" + CLEAN,
        "3\n" + CLEAN,
        "".join(f"Gain {n},{n}.5\n" for n in range(600)) + CLEAN,
        "".join(f"Channel {n}: 1 2 3\n" for n in range(600)) + "t y\n" + SPACED,
        "# by the rig\n# t y\n0   1.5\n 0.5 nan\n# paused\n1\t-2000\n",
        "# t y\n# second run\n" + SPACED,
        "Rig four\n# t y\n" + SPACED,
        "t y\n# second run\n" + SPACED,
        "# t y\n" + ROWS,
        "#t, y\n" + SPACED,
        "# columns: t y\n" + SPACED,
        "Data:   t     y\n" + SPACED,
        'TITLE = "rig"\nVARIABLES = "t", "y"\n' + SPACED,
        '"report"\n("t" "y")\n' + SPACED,
        *(
            f"{mark} rig 1, 2\n{mark} t,y\n0,1.5\n{mark} 3,cold\n0.5,\n1,-2000\n{mark} 9 rows\n"
            for mark in ("#", "%", "//", "!", ";", "##", "@")
        ),
        "t,y\n0,1.5\n#cold\n0.5,#N/A\n** paused\n1,-2000\n",
        "t,y\n0,1.5 # cold, 2\n0.5,\n1,-2000 ! hot\n",
        "t y\n0 1.5 # cold 2\n0.5 NA\n1 -2000 % hot\n",
    ],
    ids=lambda content: repr(content[:50]),
)
def test_an_ordinary_file_reads_as_its_clean_twin(read, content):
    np.testing.assert_equal(read(content), dict(zip("ty", VALUES, strict=True)))


@pytest.mark.parametrize(
    ("heading", "names", "units"),
    [
        ("t,y\n[s],[°C]\n", "t,y", "s,°C"),
        ("t,y\ns,mmHg\n", "t,y", "s,mmHg"),
        ("t,y\n-,-\n", "t,y", "-,-"),
        ("t,y\n\n(s),1\n", "t,y", "s,1"),
        ("t,y\n,kN\n", "t,y", ",kN"),
        ("t,y\nUnits,kN\n", "t,y", ",kN"),
        ("t (s),y [kN]\n", "t (s),y [kN]", "s,kN"),
        ('"t\n(s)","y\n(kN)"\n', "t (s),y (kN)", "s,kN"),
        ('s,kW/m2\nTime,"flux"\n', "Time,flux", "s,kW/m2"),
        ("# t,y\n# s,m\n", "t,y", "s,m"),
        ("# t,y\ns,m\n", "t,y", "s,m"),
        ("t,y\n# [s],[m]\n", "t,y", "s,m"),
        ("TOA5,CR1000,7\nTIMESTAMP,Batt\nTS,Volts\n,Avg\n", "TIMESTAMP,Batt", "TS,Volts"),
        ("Time,\n,inlet\n", "Time,inlet", ","),
        ("Probe,Probe\nage,depth\n", "age,depth", ","),
        ("m,s\n", "m,s", ","),
        ("t,1\n", "t,1", ","),
        ("10s,2theta\n", "10s,2theta", ","),
        ("Rig,four\nage,10\n[s],[K]\n", "age,10", "s,K"),
        ("# age,10\n", "age,10", ","),
        (",y\n", "1,y", ","),
        ("", "1,2", ","),
        ("My title\n", "1,2", ","),
        ("My title,\n", "1,2", ","),
        ("# Time\n", "Time,2", ","),
    ],
)
def test_names_and_units_are_found(table, heading, names, units):
    own = table(heading + ROWS)
    assert own.header == names.split(",")
    assert [own.unit(column) for column in own.header] == units.split(",")
    np.testing.assert_equal([own.numbers(column) for column in own.header], VALUES)
    assert own.warnings == []


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("Time (s)  Axial force (kN)  x\n", ["Time (s)", "Axial force (kN)", "x"]),
        ("Time [s] F [N m] x\n", ["Time [s]", "F [N m]", "x"]),
        ("# Probe 0 (0 0 0)\n#  Time  \t0\t1\n", ["Time", "0", "1"]),
        ("Results of the fourth run\n", ["1", "2", "3"]),
    ],
)
def test_names_between_spaces_may_have_spaces(table, heading, names):
    assert table(heading + "0.5 1 2\n1.5 3 4\n").header == names


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        (",Test 1,,Test 2,\nt,F,x,F,x\n", "t,Test 1 F,Test 1 x,Test 2 F,Test 2 x"),
        (",A,,B,\nt,F,x,F,x\n", "t,A F,A x,B F,B x"),
        ("t,Inlet,,Outlet,\n,p,q,p,q\n", "t,Inlet p,Inlet q,Outlet p,Outlet q"),
        ("t,Temp,Temp,Load,x\n,inlet,outlet,,\n", "t,Temp inlet,Temp outlet,Load,x"),
        ("t,Total,Viable,Share,x\n,cells,share,(%),\n", "t,Total cells,Viable share,Share (%),x"),
    ],
)
def test_two_rows_of_names_are_joined(table, heading, names):
    own = table(heading + "0,1,2,3,4\n1,2,3,4,5\n")
    assert (own.header, own.length("t")) == (names.split(","), 2)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("y\n1,5\n2,25\n", {"y": [1.5, 2.25]}),
        ("y\n1\n2,25\n", {"y": [1, 2.25]}),
        ("y\n1 234\n12 345\n", {"y": [1234, 12345]}),
        ("1.5\n2.5\n", {"1": [1.5, 2.5]}),
        ("10s\n2,5\n", {"10s": [2.5]}),
        ("# t\n2,5\n3\n", {"t": [2.5, 3]}),
        ("Big rig four\nid\tF\nrun 1\t9.5\nrun 2\t8\n", {"F": [9.5, 8]}),
        ("Rig 4\nMy title\nid,x\nrun 1,9\nrun 2,8\n", {"x": [9, 8]}),
        ('y\nm\n1\n""\n3\n', {"y": [1, NAN, 3]}),
        ("Coupons of May\n\nk\n1\n2\n", {"k": [1, 2]}),
        ("t,y\n0,\n1,\n2,7\n", {"t": [0, 1, 2], "y": [NAN, NAN, 7]}),
        ("NaN,NaN\n1.5,2\n", {"1": [NAN, 1.5], "2": [NAN, 2]}),
        ("id,x,y\n#A1,0,2.5\n# note,1,cold\n%B,1,3\n", {"x": [0, 1], "y": [2.5, 3]}),
        ("Operator,me,\nRate,100,\nid,x,y\nA,1,2\nB,3,4\n", {"x": [1, 3], "y": [2, 4]}),
        ('"x" "y"\n"a" 0.5 2\n"b" 1.5 4\n', {"x": [0.5, 1.5], "y": [2, 4]}),
        ("# Time (fx fy)\n1\t(2 3)\n2\t(4 5)\n", {"Time": [1, 2], "fx": [2, 4], "fy": [3, 5]}),
        ("t y\n0,5 234,5\n1,5 235,5\n", {"t": [0.5, 1.5], "y": [234.5, 235.5]}),
        ("t,y\n0,1 234.5\n1,1 235.5\n", {"t": [0, 1], "y": [1234.5, 1235.5]}),
    ],
)
def test_unusual_tables(read, content, expected):
    np.testing.assert_equal(read(content), expected)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN + "End of run\n", "from row 5 on"),
        ("t y\n" + SPACED + "\nRun finished in 3.2 s\n", "from row 6 on"),
        ("t y\n" + SPACED + " Normal termination\n", "from row 5 on"),
        (CLEAN + "Finished, no errors\n", "from row 5 on"),
        ("3,2\n" + CLEAN, "row 1 looks like data"),
        ("Samples,Rate\n3,2\n\n" + CLEAN, "row 2 looks like data"),
        ("depth,10\n" + ROWS, "row 1 is taken as the header"),
        ("3\n" + ROWS, "row 1 is passed over"),
        ("Time Axial force\n" + SPACED, "one name for each column"),
        ("t,y\n0,1.5\n#7,2\n0.5,\n1,-2000\n", "row 3 is passed over as a comment"),
    ],
)
def test_what_is_passed_over_on_a_guess_is_reported(read, content, warning):
    np.testing.assert_equal(list(read(content, warning).values()), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,y\n0,1\n\n1,oops\n2,3\n", r"a.csv, row 4, column 'y': 'oops'"),
        ("t,y\r0,1\r\r1,oops\r2,3\r", r"row 4, column 'y': 'oops'"),
        ("t,y\n0,oops\n1,2\n2,3\n", r"row 2, column 'y': 'oops'"),
        ("t,y\noops,1\n1,2\n2,3\n", r"row 2, column 't': 'oops'"),
        ("t,y\n,oops\n1,2\n2,3\n", r"row 2, column 'y': 'oops'"),
        ("t,y\nabc,def\n1,2\n2,3\n", r"row 2, column 't': 'abc'"),
        ("x,y\nERR,ERR\n1,2\n2,3\n", r"row 2, column 'x': 'ERR'"),
        ("x,y\n1O,2O\n1,2\n2,3\n", r"row 2, column 'x': '1O'"),
        ("id,x\nA,oops\nB,2\nC,3\n", r"row 2, column 'x': 'oops'"),
        ("id,x\nA,1\n\nB,oops\nC,3\n", r"row 4, column 'x': 'oops'"),
        ("y\noops\n2\n3\n", r"row 2, column 'y': 'oops'"),
        ("0,oops\n1.5,2\n2,3\n", r"row 1, column '2': 'oops'"),
        ("0.5,1\n1,2\nfoo,bar\n2,3\n", r"row 3, column '1': 'foo'"),
        ("t,y\n0,1\n1,2\nt,y\n2,3\n", r"row 4, column 't': 't'"),
        ("t,y\n0,1\n1,2\n2,oops\n", r"row 4, column 'y'"),
        ("t,y\n0,1\n1,2\n2,3\n\nSlope,2\n", r"row 6, column 't': 'Slope'"),
        ("t y\n0 1\n1 2\nERR ERR\n", r"row 4, column 't'"),
        ("t y\n0 1\n1 2\n2 oops\n", r"row 4, column 'y'"),
        ("id,x\nA,1\nB,2\nC,oops\n", r"row 4, column 'x'"),
        ("t y\n0 1\n1 *****\n2 3\n", r"row 3, column 'y'"),
        ("t y\n0 1\n***** 2\n2 3\n", r"row 3, column 't'"),
        ("t,y\n0,1\n#DIV/0!,2\n2,3\n", r"row 3, column 't'"),
        ("t,y\n1,(5)\n2,6\n", "row 2, column 'y'"),
        ("t,y\n(4),(5)\n2,6\n", "row 2, column 't'"),
        ("t,y\n0,1\n1,2,5\n2,3\n", "row 3 has 3 cells"),
        ("t,y\n0,1,5\n1,2,5\n", "row 2 has 3 cells"),
        ("t y z\n0 1 2\n1 2\n2 3 4\n", "row 3 has 2 cells"),
        ("t y z\n0 1\n1 2 3\n2 3 4\n", "row 2 has 2 cells"),
        ('t,y,note\n0,1,"a\n1,2,b\n2,3,c\n', "row 2.*quotation"),
        ('t,y\n0,"1"2\n1,2\n', "row 2, column 'y'"),
        ("t,y,y\n0,1,2\n", "two columns are named 'y'"),
        ("t,y\n", "no rows of numbers"),
        ("\n", "empty"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_place(read, content, message):
    with pytest.raises(StudyError, match=message):
        read(content)


@pytest.mark.parametrize("last", ["8e-0", "8e-", "8e", "8.25e-0", "8e-1"])
@pytest.mark.parametrize("above", ["0,1e-05\n", "0,1.5e-05\n1,\n2,0.5\n3,2.25e-12\n"])
def test_a_number_cut_inside_its_exponent_is_refused(read, above, last):
    with pytest.raises(StudyError, match="cut short"):
        read(f"t,y\n{above}4,{last}")
    assert read(f"t,y\n{above}4,8e-07")["y"][-1] == 8e-7


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (" t y\n0 0.0 1.5\n1 0.5 2.5\n", None),
        ("     t    y\n0  0.0  1.5\n1  0.5  2.5\n", None),
        ("       y\nt       \n0.0  1.5\n0.5  2.5\n", None),
        ("t\ty\n1\t0\t1.5\n2\t0.5\t2.5\n", "one name too few"),
        ('"t" "y"\n"1" 0 1.5\n"2" 0.5 2.5\n', None),
        ("t y\n1 0 1.5\n2 0.5 2.5\n", "one name too few"),
    ],
)
def test_a_counter_that_leads_the_rows_needs_no_name(read, content, warning):
    columns = read(content, warning)
    assert (columns["t"], columns["y"]) == ([0, 0.5], [1.5, 2.5])


@pytest.mark.parametrize(
    "content", ["0\n10.5\n11.5\n", "0,1\n0.0,1e3\n0.5,\n", ",0\n0,10.5\n1,11.5\n", "0,1,2\n4,5,6\n"]
)
def test_a_first_row_like_pandas_default_names_gets_a_warning(read, content):
    read(content, warning="row 1 is taken as data, but may be a header")
    read(content, header=False)
    read("0,1\n1,0.5\n")


def test_spaced_thousands_are_not_taken_for_a_counter_and_more_columns(table):
    assert table("t y\n1 1 234\n2 2 345\n").found["header_row"] is None


def test_labels_of_groups_are_no_units(table):
    own = table("A,,B,\nt,y,t,y\n0,1,0,2\n1,2,1,3\n")
    assert own.header == ["A t", "A y", "B t", "B y"]
    assert [own.unit(column) for column in own.header] == [""] * 4


def test_an_oscilloscopes_settings_do_not_hide_its_channels(table):
    own = table("X,CH1,Start,Increment,\nSequence,Volt,-6.0e-03,1.0e-05\n0,1.5e-01,\n1,2.5e-01,\n")
    assert (own.numbers("CH1").tolist(), own.unit("CH1")) == ([0.15, 0.25], "Volt")


def test_a_last_row_that_is_visibly_cut_short_is_noticed(read):
    whole = "t,x,y\n" + "".join(f"{n},{n / 8:.4f},{n / 4:.4E}\n" for n in range(1, 12))
    for cut in range(2, len("11,1.3750,2.7500E+00") + 1):
        try:
            read(whole[:-cut], warning="cut short")
        except StudyError as error:
            assert "row 12" in str(error)  # noqa: PT017
    assert read(whole[:-1])["y"][-1] == 2.75
    read("t,x,y\n0,1,2\n1,2,3\n2,3\n", warning="the last row, 4, lacks cells")
    with pytest.raises(StudyError, match=r"row 3.*quotation"):
        read('"t","y"\n"0","1.5"\n"1","2.')


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("a~b\n1~2\n", {"separator": "~"}, {"a": [1], "b": [2]}),
        ("1,5\n2,5\n", {"separator": "comma"}, {"1": [1, 2], "2": [5, 5]}),
        ("1,5\n2,5\n", {"decimal": ","}, {"1": [1.5, 2.5]}),
        ("10,20\n1,2\n", {"header": 1}, {"10": [1], "20": [2]}),
        ("rig\n# a b\n# c d\n1 2\n", {"header": 2}, {"a": [1], "b": [2]}),
        ("t,y\nticks,stones\n1,2\n", {"header": [1, 2]}, {"t": [1], "y": [2]}),
        ("Rig, four\n1,2,3\n", {"header": False}, {"1": [1], "2": [2], "3": [3]}),
        ("t,y\n0,OVER\n1,2\n", {"missing": "over"}, {"t": [0, 1], "y": [NAN, 2]}),
    ],
)
def test_keys_settle_the_layout(read, content, keys, expected):
    np.testing.assert_equal(read(content, **keys), expected)


def test_lines_that_could_be_one_number_or_two_get_a_warning(read):
    assert read("1,5\n2,5\n", warning="could be one number") == {"1": [1, 2], "2": [5, 5]}
    read("k, MPa\n10,5\n11,5\n", warning="could be one number")
    read("x,T\n10,5\n11,5\n")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"header": 9}, "past the end"),
        ({"header": 4}, "no rows of numbers under"),
        ({"header": False}, "row 1, column '1': 't'"),
        ({"separator": ";"}, "cut at ';'"),
    ],
)
def test_a_key_that_does_not_fit_the_file_is_an_error(read, keys, message):
    with pytest.raises(StudyError, match=message):
        read(CLEAN, **keys)


@pytest.mark.parametrize(
    "keys",
    [{"header": 0}, {"header": True}, {"separator": ";;"}, {"encoding": "hex"}, {"missing": [[1]]}],
)
def test_a_key_that_means_nothing_is_refused(keys):
    with pytest.raises(ValueError, match=next(iter(keys))):
        DialectKeys(**keys)


def test_it_says_what_it_found_and_which_rows_it_passed(table):
    own = table("Rig\nt;y\n0;1,5\n\n1;2\n".encode("utf-16"))
    own.numbers("y")
    assert own.found == {
        "format": "text",
        "encoding": "utf-16-le",
        "separator": ";",
        "header_row": 2,
        "decimal": ",",
    }
    assert (own.row_number(1), own.skips_rows, table(CLEAN).skips_rows) == (5, True, False)


def test_a_sheets_real_numbers_are_never_ambiguous():
    rows = [["Rig 4"], [], ["t", "y"], ["s", "m"], [Exact("1.234"), "2,5"], ["# paused"]]
    own = cell_table([*rows, [Exact("2.0"), Exact("1.234")]], "a.xlsx", DialectKeys())
    assert [own.numbers(column).tolist() for column in "ty"] == [[1.234, 2], [2.5, 1.234]]
    assert (own.unit("y"), own.found["header_row"], own.row_number(1)) == ("m", 3, 7)


def test_thousands_of_columns_are_read(table):
    values = np.arange(3 * 5000).reshape(3, 5000) / 4
    lines = [",".join(f"y{n}" for n in range(5000)), *(",".join(map(str, row)) for row in values)]
    own = text_table("\n".join(lines), "a.csv", DialectKeys())
    np.testing.assert_equal(np.transpose([own.numbers(column) for column in own.columns]), values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "1," * 10**6, "limit of 100,000 columns"),
        (lambda: "t,y\n" + "," * 10**6 + "\n0,1\n", "row 2 is over the limit of 100,000 columns"),
        (lambda: "1" * (2**24 + 1), "limit of 16 MiB"),
        *(
            (lambda own=own: own * 10**5, "no rows|limit")
            for own in ("9", '"', "# ", "(", "-", "1:")
        ),
    ],
)
def test_one_huge_line_is_refused(content, message):
    with pytest.raises(StudyError, match=message):
        text_table(content(), "a.csv", DialectKeys()).numbers("1")


def test_a_small_file_needs_no_heavy_library():
    script = (
        "import sys; from simcred.study.text import dialect, table;"
        "table.text_table(b't;y\\n0:00:01;1,5\\n', 'a', dialect.DialectKeys()).times('t');"
        "print({'pandas', 'pyarrow', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
