"""A model on a UM-Bridge server, which maps lists of vectors to lists of vectors."""

import json
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, real_array
from simcred.errors import RunError, StudyError, choices, listed, needing
from simcred.models.external import ExternalModel
from simcred.models.parcel import Mover
from simcred.models.protocol import (
    Answer,
    Call,
    Failure,
    Limits,
    ModelFailedError,
    Setting,
    Signature,
)
from simcred.models.provenance import Provenance, listed_files
from simcred.study.model_keys import UmBridgeKeys

_SECONDS_TO_ANSWER = 20
_UNTOLD = "its values are taken to be at the measured instants, which it is not told. "
_GIVE_INSTANTS = (
    "Give the site the server's own instants as its `grid`, or send it the site's, with "
    '"t" in `inputs` or "{{t}}" in `config`.'
)


@dataclass(frozen=True, kw_only=True)
class UmBridgeModel(ExternalModel):
    keys: UmBridgeKeys
    client: Any
    inputs: tuple[str, ...]  # in the order that the server takes their values
    knows_instants: bool  # They are sent to it, or stated as the site's grid.
    _input_sizes: dict[str, list[int]] = field(default_factory=dict)  # for the latest config

    @classmethod
    def load(cls, keys: UmBridgeKeys, setting: Setting) -> "UmBridgeModel":
        if setting.links and keys.inputs is None:
            raise StudyError(
                "the server does not say which links it takes. List its inputs and links, in its "
                "order, with inputs = [...]."
            )
        client = _connected(keys)
        in_config = list(_fields(keys.config))
        others = [name for name in setting.inputs if name not in in_config]
        inputs = tuple(others if keys.inputs is None else keys.inputs)
        names = dict.fromkeys([*inputs, *in_config])
        seed = setting.unless_an_input("seed") if "seed" in names else None
        # Nothing here can see the server's code, so only a version vouches for an earlier run.
        facts = [keys.decisive(), client.name, inputs, keys.version or uuid.uuid4().hex]
        files = listed_files(keys.files, setting.folder).values()
        return cls(
            name=f"{client.name} at {keys.umbridge}",
            signature=Signature(tuple(k for k in names if k not in ("t", seed)), seed=seed),
            limits=Limits(keys.timeout, keys.retries),
            keys=keys,
            client=client,
            inputs=inputs,
            knows_instants="t" in names or setting.has_grid,
            known=Provenance.of(setting.folder, facts, files, ["umbridge"]),
        )

    def _evaluate(self, here: Mover, call: Call) -> Answer:
        values = {**call.inputs, "t": call.instants}
        config = _filled(self.keys.config, values)
        with _asking():
            if (key := json.dumps(config)) not in self._input_sizes:
                self._input_sizes.clear()
                self._input_sizes[key] = self.client.get_input_sizes(config)
        vectors = self._input_vectors(values, self._input_sizes[key])
        with _asking():
            returned = list(self.client(vectors, config))
        outputs = self._outputs(returned, len(call.instants))
        has_history = call.in_time and any(np.ptp(own) for own in outputs.values())
        untold = has_history and not self.knows_instants
        return Answer(outputs, warnings=[_UNTOLD + _GIVE_INSTANTS] * untold)

    def cautions(self, values: Mapping[str, Any], instants: Floats) -> Iterator[str]:
        if self.keys.inputs is None and len(self.inputs) > 1:
            yield (
                f"{self.name} gets {listed(self.inputs)}, in the study's order. State the order "
                "that it expects with `inputs`."
            )
        if self.keys.version is None:
            yield f"{self.name} has no `version`, so no run of it is reused or resumed."

    def _input_vectors(self, values: Mapping[str, Any], sizes: Sequence[int]) -> list[list[float]]:
        parts = []
        for name in self.inputs:
            if (part := real_array(values[name])) is None:
                raise StudyError(f"{name!r} is not a number, so it can only be sent in `config`.")
            parts.append(part.ravel())
        flat = np.concatenate([np.empty(0), *parts])
        if len(flat) != sum(sizes):
            counts = ", ".join(f"{k} has {len(v)}" for k, v in zip(self.inputs, parts, strict=True))
            raise StudyError(
                f"{self.name} takes vectors of {listed(sizes)} values, but its inputs come to "
                f"{len(flat)} ({counts or 'there are none'}). List them in order with `inputs`."
            )
        return [vector.tolist() for vector in np.split(flat, np.cumsum(sizes))[:-1]]

    def _outputs(self, returned: list[Any], steps: int) -> dict[str, Floats]:
        numbered = [f"output{number + 1}" for number in range(len(returned))]
        names = self.keys.outputs or ([self.client.name] if len(returned) == 1 else numbered)
        try:  # JSON has no NaN, so some servers send null.
            vectors = [np.array(vector, dtype=np.float64).ravel() for vector in returned]
        except (TypeError, ValueError):
            raise StudyError(f"{self.name} returned something other than numbers.") from None
        sizes = [len(vector) for vector in vectors]
        if len(vectors) == 1 and sizes[0] % len(names) == 0:
            vectors = np.split(vectors[0], len(names))
        if not names or len(vectors) != len(names) or {len(v) for v in vectors} - {1, steps}:
            raise StudyError(
                f"{self.name} returned vectors of {listed(sizes)} values for the outputs "
                f"{listed(names)}. Each output needs one value, or one for each of the site's "
                f"{steps:,} instants. {_GIVE_INSTANTS}"
            )
        return {k: np.broadcast_to(v, (1, steps)) for k, v in zip(names, vectors, strict=True)}


def _connected(keys: UmBridgeKeys) -> Any:
    with needing("umbridge", "a UM-Bridge model"):
        import requests
        import umbridge
    url = keys.umbridge
    try:
        # The client's own first request would wait for ever.
        served = list(requests.get(f"{url}/Info", timeout=_SECONDS_TO_ANSWER).json()["models"])
        if keys.name is None and len(served) != 1:
            raise StudyError(f'{url} serves {listed(served)}. Choose one with name = "NAME".')
        if keys.name is not None and keys.name not in served:
            raise StudyError(f"{url} has no model {keys.name!r}. {choices(keys.name, served)}")
        return umbridge.HTTPModel(url, keys.name or served[0])
    except StudyError:
        raise
    except (requests.ConnectionError, requests.Timeout) as error:
        raise RunError(f"cannot reach {url}: {_root_cause(error)}. Is its server up?") from None
    except Exception:  # The client raises no narrower kind.
        raise StudyError(f"{url} does not answer as a UM-Bridge server of protocol 1.0.") from None


@contextmanager
def _asking() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if (answer := getattr(error, "doc", None)) is not None:  # It was not JSON.
            message = f"The server answered: {' '.join(answer.split())[:500]}. See its own log."
        elif isinstance(error, KeyError):
            message = f"The server's answer has no {error}. Does it accept this `config`?"
        else:
            message = f"The request to the server failed: {_root_cause(error)}."
        raise ModelFailedError(Failure("raised", message)) from None


def _root_cause(error: BaseException) -> str:
    while inner := error.__cause__ or error.__context__:
        error = inner
    return str(getattr(error, "strerror", None) or error).rstrip(".")


def _field(given: Any) -> str | None:
    is_field = isinstance(given, str) and given.startswith("{{") and given.endswith("}}")
    return given[2:-2].strip() if is_field else None


def _fields(config: Any) -> Iterator[str]:
    if isinstance(config, dict | list):
        for entry in config.values() if isinstance(config, dict) else config:
            yield from _fields(entry)
    elif name := _field(config):
        yield name


def _filled(config: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(config, dict):
        return {key: _filled(entry, values) for key, entry in config.items()}
    if isinstance(config, list):
        return [_filled(entry, values) for entry in config]
    value = values[name] if (name := _field(config)) else config
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
