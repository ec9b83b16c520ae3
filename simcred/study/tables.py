"""What every format's reader gives: named columns, whose values are read when asked for."""

import re
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence

from simcred.core.arrays import Floats
from simcred.errors import StudyError
from simcred.study.names import by_number, is_headerless, splits
from simcred.study.text.numbers import is_gap

_STARTS_LIKE_A_NUMBER = re.compile(r"[^\w#]{0,3}\d")


class Table(ABC):
    """Its columns may differ in length, as the variables of a MATLAB file do."""

    def __init__(
        self, name: str, header: Sequence[str], units: Sequence[str], found: Mapping[str, object]
    ) -> None:
        self.name = name  # what messages call the file
        self._set_header(header)
        self.found = dict(found)  # how it was read, such as its format and encoding
        self.warnings: list[str] = []  # Reading a column may add to them.
        self._units = list(units)
        self.paths: Mapping[str, str] = {}  # by column, where the file has groups
        self.merged: Sequence[Sequence[int]] = ()  # a column's index, and two row numbers
        # Those that may only count the rows, and are read only where the study names them.
        self.indices = set() if is_headerless(header) else _unheaded(header)

    @abstractmethod
    def numbers(self, column: str) -> Floats:
        """With NaN in its gaps. Anything else that is not a finite number is an error."""

    @abstractmethod
    def texts(self, column: str) -> Sequence[str]: ...

    @abstractmethod
    def has_numbers(self, column: str) -> bool: ...

    @abstractmethod
    def length(self, column: str) -> int: ...

    @abstractmethod
    def row_number(self, row: int) -> int:
        """As the user would count it: a text file's line, or a sheet's row."""

    def labels(self, column: str) -> Sequence[str]:
        """Its texts, with a merged cell's in each of its rows."""
        labels, index = list(self.texts(column)), self.index(column)
        rows = range(len(labels))
        for first, last in (span for own, *span in self.merged if own == index):
            start = bisect_left(rows, first, key=self.row_number)
            stop = bisect_right(rows, last, key=self.row_number)
            labels[start:stop] = labels[start : start + 1] * (stop - start)
        return labels

    def is_spoiled(self, column: str) -> bool:
        """Whether it seems meant for numbers, but has none: it is empty, or holds such as 1.5 N."""
        if self.has_numbers(column) or self.is_clock(column):
            return False
        if len(self._places[column]) > 1:
            return True
        filled = [text for text in set(self.texts(column)) if text and not is_gap(text)]
        return 2 * sum(bool(_STARTS_LIKE_A_NUMBER.match(text)) for text in filled) >= len(filled)

    def is_clock(self, column: str) -> bool:
        """Whether it holds timestamps or durations, and not plain numbers."""
        return False

    def times(self, column: str) -> Floats:
        """Its numbers; or, of a clock, seconds. Timestamps count from the column's first."""
        return self.numbers(column)

    def is_timestamps(self, column: str) -> bool:
        """Whether its times count from its first row, so that each experiment needs its own 0."""
        return False

    def own_instants(self, column: str) -> Floats | None:
        """Where the file states this column's sampling, other than as a column."""
        return None

    def began(self, column: str) -> float | None:
        """When its own instants were 0, in seconds on the file's clock, if the file says."""
        return None

    @property
    def skips_rows(self) -> bool:
        """Whether rows among the data were passed over."""
        return False

    def tell_apart(self, chosen: Iterable[object]) -> None:  # noqa: B027
        """Where a number chooses one of a name's columns, give each its own name, if possible."""

    def unit(self, column: str) -> str:
        stated = self._units[self._places[column][0]].strip("[]() ")
        return stated or next((unit for _, unit in splits(column)), "")

    def index(self, column: str) -> int:
        if len(places := self._places[column]) > 1:
            raise StudyError(
                f"{self.name}: two columns are named {column!r}. Rename one, or "
                f"{by_number(column, [place + 1 for place in places])}"
            )
        return self._places[column][0]

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, row {self.row_number(row)}, column {column!r}"

    def _set_header(self, header: Sequence[str]) -> None:
        self.header = list(header)  # of every column, in the file's order; "" for a blank
        self.columns = [column for column in header if column]
        self._places: dict[str, list[int]] = {}  # Among thousands, a search would be slow.
        for place, column in enumerate(header):
            self._places.setdefault(column, []).append(place)


def _unheaded(header: Sequence[str]) -> set[str]:
    """A blank heading is named by its position, or by pandas if that has read the file."""
    return {name for number, name in enumerate(header, 1) if name in (str(number), "Unnamed: 0")}
