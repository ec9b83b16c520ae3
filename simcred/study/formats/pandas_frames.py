"""A DataFrame as `to_hdf` lays it out: its index, and a block of columns for each type."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simcred.study.formats.limits import confirm_columns
from simcred.study.formats.variables import Array, Names, Variable, as_text, stored, unreadable

Load = Callable[[Any], Array]


def frame_variables(path: Names, items: Mapping[str, Any], load: Load) -> Iterator[Variable]:
    if (index := items.get("axis1")) is not None:
        dtype = _dtype(index, "kind")
        name = as_text(index.attrs.get("name"))
        is_named = name not in ("", "N.")  # the pickle of None
        name = name if is_named else "time" if dtype.kind in "mM" else "index"
        found = stored((*path, name), index.shape, dtype, lambda: load(index).view(dtype))
        if as_text(index.attrs.get("index_class")) == "period":
            found = iter(
                [unreadable((*path, name), "holds periods. Save it after to_timestamp().")]
            )
        for one in found:
            yield replace(one, is_abscissa=not is_named, is_index=True)
    for key, block in items.items():
        if not re.fullmatch(r"block\d+_values", key):
            continue
        confirm_columns(len(labels := items[key.replace("values", "items")]))
        for position, label in enumerate(map(as_text, load(labels).tolist())):
            if block.dtype.kind == "O":
                yield unreadable((*path, label), "is pickled. Save the frame as Parquet.")
            else:
                own = partial(_column, load, block, position)
                yield from stored((*path, label), block.shape[:1], _dtype(block, "value_type"), own)


def _dtype(dataset: Any, attribute: str) -> np.dtype[Any]:
    stated = re.match(
        r"(datetime64|timedelta64)(?:\[(\w+))?", as_text(dataset.attrs.get(attribute))
    )
    return np.dtype(f"{stated[1]}[{stated[2] or 'ns'}]" if stated else dataset.dtype)


def _column(load: Load, block: Any, position: int) -> Array:
    return load(block).view(_dtype(block, "value_type")).reshape(len(block), -1)[:, position]
