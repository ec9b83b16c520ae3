"""Arrays that are read as a text table's columns: text, and a date with its time of day."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.study.formats.contents import Column
from simcred.study.formats.keys import FormatKeys
from simcred.study.tables import Table
from simcred.study.text.body import Body
from simcred.study.text.cells import FewCells
from simcred.study.text.clock_fields import DAY
from simcred.study.text.clock_forms import clock_form
from simcred.study.text.form import Form
from simcred.study.text.heading import Heading
from simcred.study.text.layout import Layout
from simcred.study.text.table import TextTable


def worded_table(
    columns: Sequence[Column], texts: Mapping[str, Sequence[str]], name: str, keys: FormatKeys
) -> Table:
    names = [column.name for column in columns]
    layout = Layout(
        Heading(names, [column.unit for column in columns], None, 0, 1),
        Body(np.arange(1, columns[0].length + 1), lambda index: FewCells(texts[names[index]])),
        Form(None, len(names), 0, {}, ()),
        width=len(names),
    )
    return TextTable(layout, name, keys, {})


def has_dates(texts: Sequence[str]) -> bool:
    form = next(filter(None, map(clock_form, texts)), None)
    return form is not None and form[0] == "stamp"


def spelled_dates(values: Any) -> list[str] | None:
    """If they are NumPy's, and none has a time of day."""
    if values.dtype.kind != "M" or ((days := values.astype("M8[D]")) < values).any():
        return None
    return ["" if text == "NaT" else text for text in days.astype(str).tolist()]


def spelled_times(seconds: Floats) -> list[str] | None:
    """If all are within a day."""
    if ((seconds < 0) | (seconds >= DAY)).any():
        return None
    stamps = np.datetime64(0, "ns") + np.rint(seconds * 1e9).astype("m8[ns]")
    return [text.partition("T")[2] for text in stamps.astype(str).tolist()]
