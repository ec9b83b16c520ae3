"""Timestamps and durations as time."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcred import StudyError
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.table import Exact, cell_table

STEPS = [0, 1, 3600, 13 * 3600, 20 * 86400, 400 * 86400]
STAMPS = [datetime(2023, 12, 31, 23, 59, 59) + timedelta(seconds=step) for step in STEPS]


def clock(*cells, name="t"):
    return f"{name};y\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f +0530",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M:%S,000",
        "%d.%m.%y %H.%M.%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I:%M:%S%p",
        "%d-%b-%Y %H:%M:%S",
        "%d %b %Y  %I:%M:%S %p",
        "%d%b%Y:%H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S UTC %Y",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
@pytest.mark.parametrize("separator", [";", "  "])
def test_timestamps_count_from_the_first(table, spelling, separator):
    own = table(clock(*(stamp.strftime(spelling) for stamp in STAMPS)).replace(";", separator))
    if separator == ";" or ("%H.%M" not in spelling and "UTC %Y" not in spelling):
        assert (own.times("t").tolist(), own.unit("t"), own.warnings) == (STEPS, "s", [])
        assert own.is_timestamps("t")
        assert not own.has_numbers("t")
    else:
        assert "t" not in own.header


@given(
    st.lists(
        st.tuples(st.integers(0, 10**14), st.integers(-12 * 4, 14 * 4)), min_size=1, max_size=6
    )
)
def test_differences_are_exact_across_zones(read, drawn):
    stamps = [
        (datetime(2023, 1, 1, tzinfo=UTC) + timedelta(microseconds=step)).astimezone(
            timezone(timedelta(minutes=15 * quarters))
        )
        for step, quarters in drawn
    ]
    expected = [(stamp - stamps[0]).total_seconds() for stamp in stamps]
    assert read(clock(*(stamp.isoformat() for stamp in stamps)))["t"] == expected


@pytest.mark.parametrize(
    ("cells", "seconds", "from_first"),
    [
        (["2024-01-01 00:00:00.999999999", "2024-01-01 00:00:01.000000001"], [0, 2e-9], True),
        (["2024-02-28", "", "2024-03-01"], [0, np.nan, 172800], True),
        (["2024-03-31 01:30 CET", "2024-03-31 03:30 CEST"], [0, 3600], True),
        (["03.04.2024", "04.04.2024"], [0, 86400], True),
        (["03/04/2024 10:00", "03/04/2024 10:01"], [0, 60], True),
        (["31. März 2024", "1. Mai 2024"], [0, 31 * 86400], True),
        (["14:30:00.1", "14:30:00.3"], [0, 0.2], True),
        (["23:59:58", "23:59:59", "00:00:00", "0:00:01"], [0, 1, 2, 3], True),
        (["23:30", "00:00", "00:30"], [0, 1800, 3600], True),
        (["11:59 AM", "12:00 PM", "1:00 pm"], [0, 60, 3660], True),
        (["11:59:59 PM", "12:00:00 AM"], [0, 1], True),
        (["59:59.5", "00:00.0"], [0, 0.5], True),
        (["00:00:01", "00:00:02.5", "25:00:00"], [1, 2.5, 90000], False),
        (["1:00:00", "2:00:00"], [3600, 7200], False),
        (["-0:00:01.5", "0:00:00"], [-1.5, 0], False),
        (["00:00.0", "01:30,5", "75:00.0"], [0, 90.5, 4500], False),
        (["0:00", "59:59", "1:00:01"], [0, 3599, 3601], False),
        (["-1 days +23:59:59.5", "0 days 00:00:01", "2 days"], [-0.5, 1, 172800], False),
        (["23:00:00", "1 day, 0:00:01", "1.02:00:00"], [82800, 86401, 93600], False),
        (["PT0S", "PT1.5S", "PT2M", "P1DT1H"], [0, 1.5, 120, 90000], False),
        (["5s", "1m 30s", "1h"], [5, 90, 3600], False),
    ],
)
def test_a_clock_gives_seconds(table, cells, seconds, from_first):
    own = table(clock(*cells))
    np.testing.assert_equal(own.times("t"), seconds)
    assert (own.is_timestamps("t"), own.warnings) == (from_first, [])


@pytest.mark.parametrize(
    ("cells", "message", "keys", "seconds"),
    [
        (["03/04/2024", "04/04/2024"], "date_order", {"date_order": "dmy"}, [0, 86400]),
        (["03/04/2024", "04/04/2024"], "date_order", {"date_order": "mdy"}, [0, 31 * 86400]),
        (["24-03-04", "24-03-05"], "date_order", {"date_order": "ymd"}, [0, 86400]),
        (["0:00", "0:30"], "clock", {"clock": "hh:mm"}, [0, 1800]),
        (["0:00", "0:30"], "clock", {"clock": "mm:ss"}, [0, 30]),
    ],
)
def test_an_ambiguous_clock_is_refused_until_a_key_settles_it(read, cells, message, keys, seconds):
    with pytest.raises(StudyError, match=f"row 2, column 't': '{cells[0]}'.*{message} ="):
        read(clock(*cells))
    assert read(clock(*cells), **keys)["t"] == seconds


def test_a_columns_name_settles_its_clock(read):
    assert read(clock("0:00", "0:30", name="t (mm:ss)"))["t (mm:ss)"] == [0, 30]
    assert read(clock("9:00:00", "9:00:01", name="Elapsed"))["Elapsed"] == [32400, 32401]


@pytest.mark.parametrize(
    ("cells", "warning", "seconds"),
    [
        (["11/01/2024", "12/01/2024", "01/02/2024"], 'date_order = "dmy"', [0, 86400, 21 * 86400]),
        (["00:10:00", "00:10:01"], "the time elapsed", [600, 601]),
        (["02:00:00", "02:00:01"], "a time of day", [0, 1]),
        ([f"2024-03-31 {t}" for t in ("1:58", "1:59", "3:00")], "summer time", [0, 60, 3720]),
    ],
)
def test_a_reading_that_is_only_likely_gets_a_warning(read, cells, warning, seconds):
    assert read(clock(*cells), warning)["t"] == seconds


def test_a_step_back_is_not_taken_for_midnight(read):
    assert read(clock("10:00:00", "10:00:02", "10:00:01"))["t"] == [0, 2, 1]


@pytest.mark.parametrize(
    "cell",
    [
        "2023-02-29 10:00",
        "2024-01-01 25:00",
        "2024-01-01 10:61",
        "10:01:00",
        "oops",
        "5",
        "2024-01-01 10:01+01:00",
        "2024-01-01 13:00 PM",
    ],
)
def test_a_wrong_timestamp_is_an_error_with_its_place(read, cell):
    with pytest.raises(StudyError, match=r"row [23], column 't'"):
        read(clock("2024-01-01 10:00", cell, "2024-01-01 10:02"))


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,y\n13/01/2024,23:30,1\n15/01/2024,00:30,2\n",
        "Time,Date,y\n23:30:00,2024-01-13,1\n00:30:00,2024-01-15,2\n",
        "Date,n,Time,y\n2024-01-13,1,23:30:00,1\n2024-01-15,2,00:30:00,2\n",
        "Date,Site,Rig,Time,y\n2024-01-13,a,b,23:30:00,1\n2024-01-15,a,b,00:30:00,2\n",
        "Time,y,Site,Rig,Date\n23:30:00,1,a,b,2024-01-13\n00:30:00,2,a,b,2024-01-15\n",
        "Date Time y\n13 Jan 2024 11:30:00 PM 1\n15 Jan 2024 12:30:00 AM 2\n",
        "Date,Time,Half,y\n1/13/2024,11:30,PM,1\n1/15/2024,12:30,AM,2\n",
    ],
)
def test_a_date_column_and_a_time_column_are_one_clock(read, content):
    columns = read(content)
    assert columns["Date"] == columns["Time"] == [0, 25 * 3600]


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("Date", "20240101", "20240102"),
        ("Test day", "1-Jan", "2-Jan"),
        ("Year,Month,Day", "2024,1,1", "2024,1,2"),
        ("A,B,x,z", "2024-01-01,2024-02-01,a,b", "2024-01-02,2024-02-02,a,b"),
    ],
)
def test_days_that_cannot_be_joined_get_a_warning(read, names, first, second):
    content = f"{names},Time,y\n{first},10:00:00,1\n{second},10:10:00,2\n"
    read(content, warning="seems to be another day")
    assert read(content.replace(second, first))["Time"] == [0, 600]


def test_a_stopwatch_beside_a_date_stays_a_stopwatch(read):
    assert read("Date,t,y\n2024-01-13,0:00:00,1\n2024-01-14,9:00:00,2\n")["t"] == [0, 32400]


def test_a_sheets_dates_and_times_are_one_clock():
    rows = [["Date", "Time", "y"], ["2024-01-13T00:00:00", "23:30:00.0", Exact("1.0")]]
    own = cell_table([*rows, ["2024-01-14", "0:30:00.5", Exact("2.0")]], "a", DialectKeys())
    assert own.times("Time").tolist() == [0, 3600.5]
