"""What the models that are not Python code have in common."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from simcred.models.parcel import Mover
from simcred.models.protocol import Answer, Call, Evaluate, Model
from simcred.models.provenance import Provenance


@dataclass(frozen=True, kw_only=True)
class ExternalModel(Model):
    """No trial can watch it, so what decides its results is settled when it is loaded."""

    known: Provenance

    @contextmanager
    def running(self) -> Iterator[Evaluate]:
        with self.paths_here() as here:
            yield partial(self._evaluate, here)

    def provenance(self, texts: Iterable[str]) -> Provenance:
        return self.known

    @abstractmethod
    def _evaluate(self, here: Mover, call: Call) -> Answer: ...
