"""How much a file may hold. Sizes are checked as declared, before anything is loaded."""

from simcred.errors import StudyError
from simcred.study.text import lines

GIB = 2**30
MOST_TEXT_BYTES = GIB
MOST_BINARY_BYTES = 64 * GIB
MOST_UNPACKED_BYTES = 4 * GIB
MOST_COLUMNS = lines.MOST_COLUMNS
MOST_VALUES = 250_000_000  # in one variable
MOST_CELLS = 50_000_000  # in one sheet, from A1 to its last row and column

_ALWAYS_UNPACKED = GIB // 4
_MOST_RATIO = 200  # Measurements pack to a tenth or so; only a run of one value nears 1000.


def confirm_size(size: int, most: int) -> None:
    if size > most:
        raise StudyError(
            f"the file is over the limit of {most // GIB} GiB. Keep only the columns in use."
        )


def confirm_unpacked(size: int, packed: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise StudyError(
            f"it unpacks to over the limit of {MOST_UNPACKED_BYTES // GIB} GiB. Keep only the "
            "columns in use."
        )
    if size > max(_ALWAYS_UNPACKED, _MOST_RATIO * packed):
        raise StudyError(
            f"it unpacks to over the limit of {_ALWAYS_UNPACKED >> 20} MiB and {_MOST_RATIO} times "
            "its own size. If that is right, save it uncompressed."
        )


def confirm_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise StudyError(
            f"it has more columns than the limit of {MOST_COLUMNS:,}. Keep only those in use."
        )


def damaged(cause: str) -> StudyError:
    return StudyError(
        f"the file is damaged or cut short: {cause.rstrip('.')}. Copy or export it again."
    )
