"""Runs made elsewhere, a table each."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simcred.core.arrays import Floats
from simcred.errors import RunError, StudyError, listed, located
from simcred.models.ensemble.source import Address, found_here, source_provenance
from simcred.models.external import ExternalModel
from simcred.models.parcel import Mover
from simcred.models.protocol import Answer, Call, Limits, Setting, Signature
from simcred.models.recorded import answer_from_table
from simcred.study.files import find_data
from simcred.study.model_keys import EnsembleKeys


@dataclass(frozen=True, kw_only=True)
class StoredTables(ExternalModel):
    keys: EnsembleKeys
    files: tuple[tuple[str, Address], ...]  # by realization, each with its name
    measured: tuple[str, ...]  # those that are a site's data too

    @classmethod
    def load(cls, keys: EnsembleKeys, setting: Setting) -> "StoredTables":
        with located("ensemble"):
            files = find_data(keys.ensemble, setting.folder)
        data: set[Address] = set()
        for pattern in setting.data:
            with suppress(StudyError):  # which its site will raise
                data |= set(find_data([pattern], setting.folder).values())
        return cls(
            name=", ".join(keys.ensemble),
            signature=Signature(realizations=len(files)),
            limits=Limits(keys.timeout, keys.retries),
            keys=keys,
            files=tuple(files.items()),
            measured=tuple(name for name, file in files.items() if file in data),
            known=source_provenance(keys, setting.folder, list(files.values())),
        )

    def cautions(self, values: Mapping[str, Any], instants: Floats) -> Iterator[str]:
        if self.measured and not self.keys.columns:
            yield (
                f"its runs include the measured {listed(self.measured)}, which would agree with "
                "itself. Narrow the glob."
            )

    def _evaluate(self, here: Mover, call: Call) -> Answer:
        name, address = self.files[call.realizations[0]]
        if isinstance(file := found_here(address, here), Path) and not file.exists():
            raise RunError(
                f"a worker cannot see {file}. Keep so many runs in a folder that the workers "
                "share, or in an object store."
            )
        return answer_from_table(file, name, self.keys, call)
