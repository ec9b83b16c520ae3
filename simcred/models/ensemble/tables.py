"""Runs made elsewhere, a table each."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from simcred.errors import RunError, located
from simcred.models.ensemble.source import Address, found_here, source_provenance
from simcred.models.protocol import Answer, Call, Evaluate, Limits, Model, Setting, Signature
from simcred.models.provenance import Provenance
from simcred.models.recorded import answer_from_table
from simcred.study.files import find_data
from simcred.study.model_keys import EnsembleKeys


@dataclass(frozen=True, kw_only=True)
class StoredTables(Model):
    keys: EnsembleKeys
    files: tuple[tuple[str, Address], ...]  # by realization, each with its name
    known: Provenance

    @classmethod
    def load(cls, keys: EnsembleKeys, setting: Setting) -> "StoredTables":
        with located("ensemble"):
            files = find_data(keys.ensemble, setting.folder)
        return cls(
            name=", ".join(keys.ensemble),
            signature=Signature(realizations=len(files)),
            limits=Limits(keys.timeout, keys.retries),
            keys=keys,
            files=tuple(files.items()),
            known=source_provenance(keys, setting.folder, list(files.values())),
        )

    @contextmanager
    def running(self) -> Iterator[Evaluate]:
        with self.paths_here() as here:
            yield partial(self._evaluate, here)

    def provenance(self, texts: Iterable[str]) -> Provenance:
        return self.known

    def _evaluate(self, here: Callable[[Path], str], call: Call) -> Answer:
        name, address = self.files[call.realizations[0]]
        if isinstance(file := found_here(address, here), Path) and not file.exists():
            raise RunError(
                f"a worker cannot see {file}. Keep so many runs in a folder that the workers "
                "share, or in an object store."
            )
        return answer_from_table(file, name, self.keys, call)
