"""Numbers as Fortran prints them, several to a line, where a minus sign may take the only space."""

import re

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError

_RUN_TOGETHER = re.compile(r"(?<=[\d.])(?=[-+])")
_EXPONENTS = str.maketrans("Dd\u2212_", "EE-?")


def words_in(text: str) -> list[str]:
    return _RUN_TOGETHER.sub(" ", text.translate(_EXPONENTS)).split()


def numbers_in(text: str, first_line: int) -> Floats:
    try:
        return np.array(list(map(float, words_in(text))))
    except ValueError:
        for number, line in enumerate(text.split("\n"), first_line):
            for word in words_in(line):
                try:
                    float(word)
                except ValueError:
                    raise StudyError(
                        f"row {number}: {word[:40]!r} is not a number. Correct it."
                    ) from None
        raise
