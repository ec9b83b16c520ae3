"""What it takes to repeat a run: the versions, and the hashes of its models and data."""

import hashlib
import json
import platform
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from simcred.errors import redacted
from simcred.models.provenance import DataFile
from simcred.models.sites import Site
from simcred.study.inputs import Samples
from simcred.study.load import LoadedStudy


def provenance(study: LoadedStudy, sites: Iterable[Site]) -> dict[str, Any]:
    packages, models, files = {"numpy", "scipy", "numba"}, dict[str, str](), dict[str, str]()
    for site in sites:
        digests, name = site.provenance.digests, site.simulations[0].simulation.model.name
        whole = hashlib.sha256(json.dumps(digests, sort_keys=True).encode()).hexdigest()
        models[name if models.get(name, whole) == whole else f"{name} at {site.name}"] = whole
        files |= {k.partition("file ")[2]: v for k, v in digests.items() if "file " in k}
        files |= _data(study, site, files)
        packages |= set(site.provenance.distributions) - {"simcred"}
    versions = {name: metadata.version(name) for name in sorted(packages)}
    versions = {"python": platform.python_version(), **versions}
    return {"versions": versions, "models": models, "files": files}


def _data(study: LoadedStudy, site: Site, known: Iterable[str]) -> Iterator[tuple[str, str]]:
    """What is no local file, as from a URL, is known by the values that were read from it."""
    samples = [k.samples for k in study.inputs_at(site.name).values() if isinstance(k, Samples)]
    by_name: dict[str, Any] = {name: [] for name in samples}
    for experiment in site.experiments:
        by_name.setdefault(experiment.table.name, []).append(experiment)
    for name in [name for name in by_name if name not in known]:
        if (path := study.folder / Path(name).expanduser()).is_file():
            yield name, DataFile.of(path).digest
        elif experiments := by_name[name]:
            values = hashlib.sha256()
            for one in experiments:
                for column in (one.instants, *map(one.values, one.columns.by_use)):
                    values.update(column.tobytes())
            yield f"the values in {redacted(name)}", values.hexdigest()
