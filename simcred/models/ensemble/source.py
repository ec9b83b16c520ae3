"""What decides the values of runs made elsewhere, without reading a large ensemble to say so."""

import os
from collections.abc import Sequence
from pathlib import Path

from simcred.errors import StudyError
from simcred.models.parcel import Mover
from simcred.models.provenance import Provenance
from simcred.study import urls
from simcred.study.model_keys import EnsembleKeys

Address = Path | str  # a local file or folder, or a URL

_MOST_FILES_SENT, _MOST_BYTES_SENT = 1000, 64e6


def source_provenance(
    keys: EnsembleKeys, folder: Path, addresses: Sequence[Address], packages: Sequence[str] = ()
) -> Provenance:
    """A small local one is known by its content, and travels with the work like a model's files."""
    facts: list[object] = [keys.decisive(), [os.path.basename(one) for one in addresses]]
    if all(isinstance(one, Path) for one in addresses):
        files = {file: file.stat() for one in addresses for file in _files_under(Path(one))}
        size = sum(status.st_size for status in files.values())
        if len(files) <= _MOST_FILES_SENT and size <= _MOST_BYTES_SENT:
            return Provenance.of(folder, facts, files, packages)
        stamps = [[str(k), v.st_size, v.st_mtime_ns, v.st_ctime_ns] for k, v in files.items()]
    else:
        stamps = _remote_stamps(list(map(str, addresses)))
    return Provenance.of(folder, [*facts, stamps], (), packages)


def found_here(address: Address, here: Mover) -> Address:
    """Where it was sent to, if it was."""
    if isinstance(address, str):
        return address
    return Path(sent) if os.path.exists(sent := here(address)) else address


def _files_under(path: Path) -> list[Path]:
    below = [
        Path(root, name) for root, _, names in os.walk(path, followlinks=True) for name in names
    ]
    return sorted(filter(Path.is_file, below)) if path.is_dir() else [path]


def _remote_stamps(addresses: Sequence[str]) -> list[list[object]]:
    """One listing is far quicker than a request for each file."""
    files, first = urls.file_system(addresses[0])
    paths = [first, *(urls.file_system(one)[1] for one in addresses[1:])]
    try:
        listing = files.find(os.path.commonpath(paths), detail=True)
    except Exception as error:  # Each backend has errors of its own.
        raise StudyError(f"{addresses[0]} cannot be listed: {urls.cause(error)}.") from None
    wanted = set(paths)
    return [
        [name, urls.version(facts)]
        for name, facts in sorted(listing.items())
        if name in wanted or len(paths) == 1
    ]
