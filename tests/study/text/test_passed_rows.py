"""No row of data is dropped unseen, and no summary is taken for one."""

import numpy as np
import pytest

from simcred import StudyError
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.table import cell_table

SPECIMENS = "Specimen,y\n1,10.5\n2,11.5\n3,12.5\n"


@pytest.mark.parametrize("first", ["1", "A", "#1"])
@pytest.mark.parametrize("label", ["#2b", "#2", "#2 (wet)"])
def test_a_label_may_start_as_a_comment_does(table, first, label):
    own = table(f"s,t,y\n{first},0,1\n{first},1,2\n{label},0,3\n{label},1,4\n")
    assert (own.texts("s")[-1], own.numbers("y").tolist()) == (label, [1, 2, 3, 4])


@pytest.mark.parametrize("heading", ["t;y\n", ""])
def test_a_spreadsheets_error_in_any_language_is_a_gap_or_an_error(read, heading):
    for gap in ("#N/D", "#Н/Д", "#YOK"):  # noqa: RUF001
        columns = read(f"{heading}{gap};9,5\n0;1,5\n{gap};{gap}\n2;3,5\n")
        np.testing.assert_equal(next(iter(columns.values())), [np.nan, 0, np.nan, 2])
    for fault in ("#¡REF!", "#ДЕЛ/0!", "#¿NOMBRE?", "#HIÁNYZIK"):
        with pytest.raises(StudyError, match="not a finite number"):
            read(f"{heading}0;1,5\n{fault};99,5\n2;3,5\n")


@pytest.mark.parametrize(
    "content",
    [
        "t,y\n0,1\n#0.5,7\n1,2\n",
        "t y\n0 1\n% 0.5 7\n1 2\n",
        "s,t,y\nA,0,1\n# 2,0,3\nA,1,2\n",
        "\n\n#0.5,7\n1,1\n2,2\n",
    ],
)
def test_a_comment_that_looks_like_a_row_gets_a_warning(read, content):
    assert [*read(content, "row 3 is passed over as a comment").values()][-1] == [1, 2]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("# t y z", "# t z y"),
        ("t y z", "# t z y"),
        ("# t y z", "# t y w"),
        ("# t [s] y [m] z", "# t [s] y [mm] z"),
        ("# t y z\n# s m m", "# t y z\n# s mm m"),
    ],
)
def test_a_commented_header_may_repeat_but_not_change(read, first, second):
    content = "{}\n0 1 7\n1 2 8\n{}\n# gauge was reset\n2 9 3\n3 10 4\n"
    with pytest.raises(StudyError, match="other names or units than the header in row 1"):
        read(content.format(first, second))
    again = first if first.startswith("#") else f"# {first}"
    assert read(content.format(first, again))["z"] == [7, 8, 3, 4]


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(("mark", "earlier"), [("", 1), ("", 3), ("", 500), ("# ", 3)])
def test_a_wider_table_does_not_hide_an_earlier_one(read, separator, mark, earlier):
    content = f"{mark}t,y\n" + "0,1\n" * earlier + f"{mark}t,y,z\n" + "3,1,6\n" * 20
    content = content.replace(",", separator)
    with pytest.raises(StudyError, match=f"header = {earlier + 2}"):
        read(content)
    assert read(content, header=earlier + 2)["z"] == [6] * 20


def test_narrower_numbers_above_the_header_get_a_warning(read):
    read("0,1\n1,1\nt,y,z\n" + "3,1,6\n" * 4, warning="row 1 looks like data")


@pytest.mark.parametrize("separator", ",; ")
@pytest.mark.parametrize(
    "labels",
    [("Mean", "Standard deviation"), ("Mittelwert", "Std. Dev."), ("Max:", "CV (%)"), ("Avg", "n")],
)
def test_a_closing_summary_is_left_out_by_name(read, separator, labels):
    content = f"{SPECIMENS}\n{labels[0]},11.5\n{labels[1]},1.0\n".replace(",", separator)
    named = f"row 6 ({labels[0]!r}), row 7 ({labels[1]!r})"
    assert read(content, warning=named)["y"] == [10.5, 11.5, 12.5]


def test_a_sheets_summary_is_left_out_too():
    rows = [line.split(",") for line in f"{SPECIMENS}\nMoyenne,11.5".split("\n")]
    own = cell_table(rows, "a.xlsx", DialectKeys())
    assert own.numbers("y").tolist() == [10.5, 11.5, 12.5]
    assert "row 6 ('Moyenne')" in own.warnings[0]


def test_labels_of_cases_are_no_summary(read):
    assert read("case,y\nmin,1\nnominal,2\nmax,3\n")["y"] == [1, 2, 3]
    assert read("case,y\nM,1\nN,3\n")["y"] == [1, 3]
    assert read("case,y\nmin,1\nmax,3\n")["y"] == [1, 3]


def test_a_mean_that_stays_among_the_data_gets_a_warning(table):
    assert "row 5 is read as data" in table(f"{SPECIMENS}Mean,11.5\nB-basis,9\n").warnings[0]
