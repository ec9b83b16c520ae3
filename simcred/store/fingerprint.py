"""One name for all that decides an ensemble's values or a job's result, and for nothing else."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.models.provenance import Provenance, own_digest
from simcred.models.simulation import Simulation
from simcred.store.layout import FORMAT

_DRAWS = 1  # Raise this when a change to core makes the same study draw other values.


def fingerprint(simulation: Simulation, provenance: Provenance, cut_in_time: bool) -> str:
    """The seed is in the keys of the random inputs' streams."""
    decisive = {
        "versions": [FORMAT, _DRAWS],
        "model": provenance.digests,
        "cut": cut_in_time,  # It matters for a model that was wrongly said to allow it.
        "outputs": sorted(simulation.outputs),
        "instants": simulation.instants,
        "constants": {name: [type(v).__name__, v] for name, v in simulation.constants.items()},
        "measured": simulation.measured,
        "scalars": simulation.scalars,
        "processes": simulation.processes,
    }
    if simulation.seeds is not None:
        decisive["seeds"] = simulation.seeds
    if simulation.model.signature.timed is None:
        decisive["in time"] = simulation.in_time
    return _digest(decisive)


def family_fingerprint(simulation: Simulation, provenance: Provenance, stream: int) -> str:
    """What ensembles that draw from a fit by this stream have in common, whatever its draws."""
    alike = dataclasses.replace(simulation, scalars={})
    return _digest([fingerprint(alike, provenance, cut_in_time=False), stream])


def job_fingerprint(kind: str, decisive: Mapping[str, Any]) -> str:
    """A later build may have corrected a result, so it never reuses one."""
    return _digest([FORMAT, own_digest(), kind, decisive])


def design_fingerprint(simulations: Any) -> str:
    """A slow model's runs outlive a build, as an ensemble does."""
    return _digest([FORMAT, "design", simulations])


def values_digest(values: Floats) -> str:
    return hashlib.sha256(np.ascontiguousarray(values + 0.0, "<f8").data).hexdigest()[:32]


def _digest(decisive: Any) -> str:
    text = json.dumps(decisive, sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, slice):
        return [value.start, value.stop]
    array = np.asarray(value)
    return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
