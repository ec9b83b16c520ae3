"""Runs made elsewhere, in Zarr or NetCDF, read a piece at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.instants import Resampling
from simcred.errors import RunError, StudyError, listed, located
from simcred.models.ensemble.layout import Layout, as_one_run, layout_of
from simcred.models.ensemble.opening import array_sources, decoded, opened
from simcred.models.ensemble.source import Address, found_here, source_provenance
from simcred.models.external import ExternalModel
from simcred.models.parcel import Mover
from simcred.models.protocol import Answer, Call, Limits, Setting, Signature
from simcred.models.recorded import covered, require_time, too_short
from simcred.study.conversion import converted
from simcred.study.model_keys import EnsembleKeys
from simcred.study.runs import DATED, counts_from_stated_origin
from simcred.study.table_keys import ColumnKeys

_VALUES_IN_A_READ = 2**22
_MOST_VALUES_IN_A_CHUNK = 2**28


@dataclass(frozen=True)
class Part:
    """One file or store. Several hold consecutive realizations."""

    address: Address
    engine: str
    layout: Layout
    first: int


@dataclass(frozen=True, kw_only=True)
class StoredArrays(ExternalModel):
    keys: EnsembleKeys
    parts: tuple[Part, ...]

    @classmethod
    def load(cls, keys: EnsembleKeys, setting: Setting) -> "StoredArrays | None":
        """None if the files are tables, of one run each."""
        with located("ensemble"):
            sources = array_sources(keys, setting.folder)
        parts, count = list[Part](), 0
        for address, engine in sources.items():
            with located(address), opened(address, engine, keys.group) as dataset:
                layout = layout_of(dataset, keys)
                if layout is None and engine == "zarr":  # which no reader of tables takes
                    layout = layout_of(as_one_run(dataset), keys)
                if layout is None:
                    if parts or engine == "zarr":
                        raise StudyError("it has no numbers over both realizations and time.")
                    return None
                parts.append(Part(address, engine, _checked(layout, parts), count))
                count += layout.count
        if not parts:
            return None
        first = parts[0].layout
        timed = first.time is not None
        packages = ["xarray", *{part.engine for part in parts}]
        return cls(
            name=", ".join(keys.ensemble),
            signature=Signature(
                timed=timed,
                cuttable=timed,
                vectorized=True,
                batched=True,
                realizations=count,
                grain=first.grain,
            ),
            limits=Limits(keys.timeout, keys.retries),
            keys=keys,
            parts=tuple(parts),
            known=source_provenance(keys, setting.folder, list(sources), packages),
        )

    def cautions(self, values: Mapping[str, Any], instants: Floats) -> Iterator[str]:
        if self.parts[0].layout.dated and not counts_from_stated_origin(self.keys):
            yield f"{self.name}: {DATED}"

    def refuse_if_short(self, needed: Floats) -> None:
        for part in self.parts:
            if (own := part.layout.instants) is not None and not covered(own, needed).all():
                raise StudyError(too_short(str(part.address), own, needed))

    def _evaluate(self, here: Mover, call: Call) -> Answer:
        first, shape = self.parts[0].layout, (len(call.realizations), len(call.instants))
        if first.time:
            require_time(self.name, call)
        outputs = {output: np.empty(shape) for output in first.variables}
        for part in self.parts:
            rows = call.realizations - part.first
            if (inside := (rows >= 0) & (rows < part.layout.count)).any():
                moved = replace(part, address=found_here(part.address, here))
                for output, values in self._read(moved, rows[inside], call.instants).items():
                    outputs[output][slice(None) if inside.all() else inside] = values
        return Answer(outputs, form=first.form)

    def _read(self, part: Part, rows: Integers, instants: Floats) -> dict[str, Floats]:
        """Damage stops the run: the rows that it hit would be no fair sample to leave out."""
        layout, outputs = part.layout, {}
        try:
            with opened(part.address, part.engine, self.keys.group) as dataset:
                runs = dataset if layout.realization in dataset.dims else as_one_run(dataset)
                for output, name in layout.variables.items():
                    variable = decoded(runs, name, part.engine)
                    values = _resampled(variable, layout, rows, instants)
                    conversion = self.keys.columns.get(output, ColumnKeys())
                    outputs[output] = converted(values, conversion, repr(name))
        except StudyError as error:
            seen = isinstance(part.address, str) or part.address.exists()
            remedy = "" if seen else " Keep it in a folder that the workers share, or at a URL."
            raise RunError(f"{part.address}: {error}{remedy}") from None
        return outputs


def _checked(layout: Layout, earlier: list[Part]) -> Layout:
    if not layout.count:
        raise StudyError("it holds no run.")
    if layout.grain[0] * layout.grain[1] > _MOST_VALUES_IN_A_CHUNK:
        raise StudyError(
            f"a chunk of it has more than the limit of {_MOST_VALUES_IN_A_CHUNK:,} values, and is "
            "read whole. Store it in smaller chunks."
        )
    for first in (part.layout for part in earlier[:1]):
        if set(first.variables) != set(layout.variables) or first.form != layout.form:
            raise StudyError(
                f"its outputs, {listed(layout.variables)}, or their units are not those of "
                f"{earlier[0].address}."
            )
    return layout


def _resampled(variable: Any, layout: Layout, rows: Integers, instants: Floats) -> Floats:
    """Over (realization, time), and NaN beyond its ends. Only the chunks in use are read."""
    top, bottom = int(rows.min()), int(rows.max()) + 1
    wanted = slice(None) if np.array_equal(rows, np.arange(top, bottom)) else rows - top
    order = [dimension for dimension in (layout.realization, layout.time) if dimension]
    spare = {dimension: 0 for dimension in variable.dims if dimension not in order}
    variable = variable.isel({layout.realization: slice(top, bottom), **spare})
    if layout.instants is None:
        return np.asarray(variable.values[wanted, None], dtype=np.float64)
    between = Resampling.between(layout.instants, instants)
    columns = np.union1d(between.left, between.right)
    height, steps = max(bottom - top, layout.grain[0]), layout.grain[1]  # Chunks are read whole.
    width = steps * max(_VALUES_IN_A_READ // (height * steps), 1)
    values = np.empty((len(rows), len(columns)))
    done = 0
    for slab in np.split(columns, np.flatnonzero(np.diff(columns // width)) + 1):
        read = variable.isel({layout.time: slice(slab[0], slab[-1] + 1)}).load().transpose(*order)
        taken = slice(None) if len(slab) == read.shape[1] else slab - slab[0]
        values[:, done : done + len(slab)] = read.values[wanted][:, taken]
        done += len(slab)
    left, right = np.searchsorted(columns, [between.left, between.right])
    values = Resampling(left, right, between.weight).of(values)
    values[:, ~covered(layout.instants, instants)] = np.nan
    return values
