"""NetCDF 3, through SciPy, which notices a file that is cut short. NetCDF 4 is HDF5."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from simcred.study.formats.contents import Contents
from simcred.study.formats.conventions import Dimension, decoded, dimensioned
from simcred.study.formats.variables import Variable, as_text, joined_letters, stored


def contents(path: Path, closing: ExitStack) -> Contents:
    file = closing.enter_context(netcdf_file(path, mmap=True))
    plain = {name: _variable(name, own) for name, own in file.variables.items()}
    variables = [
        dimensioned(one, [Dimension(name, plain.get(name)) for name in own.dimensions])
        for one, own in zip(plain.values(), file.variables.values(), strict=True)
    ]
    return Contents(variables, "NetCDF")


def _variable(name: str, own: Any) -> Variable:
    path = (as_text(name.encode("latin-1")),)  # SciPy takes UTF-8 for Latin-1.
    [one] = stored(path, own.data.shape, own.data.dtype, partial(np.array, own.data))
    if one.kind == "text":
        return joined_letters(one)
    return decoded(one, own._attributes, is_netcdf=True)
