"""An FMU's archive: what it says of itself, and its files unpacked."""

import atexit
import os
import shutil
import tempfile
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from simcred.errors import RunError, StudyError, listed, needing
from simcred.models.parcel import SCRATCH

_MOST_UNPACKED_BYTES = 2**34
_MOST_DESCRIPTION_BYTES = 2**29

_unpacked: dict[str, str] = {}  # by digest


def checked_description(path: Path, digest: str) -> Any:
    """Refuses an FMU that cannot be run here."""
    with needing("fmu", "an FMU"):
        import fmpy
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        if sum(sizes.values()) > _MOST_UNPACKED_BYTES:
            raise StudyError("it unpacks to more than the limit of 16 GiB.")
        if sizes.get("modelDescription.xml", 0) > _MOST_DESCRIPTION_BYTES:
            raise StudyError("its modelDescription.xml is over the limit of 512 MiB.")
        description = described(str(path), digest)
    except StudyError:
        raise
    except Exception as error:  # FMPy raises no narrower kind.
        raise StudyError(f"this is not an FMU, or it is damaged: {error}") from None
    if description.fmiVersion == "1.0":
        raise StudyError("it is of FMI 1.0. Export it for FMI 2 or FMI 3.")
    if fmpy.platform not in (built := fmpy.supported_platforms(str(path))):
        raise StudyError(
            f"it has no binary for {fmpy.platform}, only: {listed(built)}. Export it for this "
            "platform or, if it has its c-code, run: fmpy compile FILE.fmu"
        )
    return description


@lru_cache(maxsize=16)
def described(path: str, digest: str) -> Any:
    from fmpy import read_model_description

    return read_model_description(path, validate=False)


def unpacked(path: str, digest: str) -> str:
    """Once in a process. The digest names the folder, as a loaded library is known by its path."""
    from fmpy import extract

    if not os.path.isdir(_unpacked.get(digest, "")):
        try:
            folder = tempfile.mkdtemp(prefix=f"fmu-{digest[:16]}-", dir=os.environ.get(SCRATCH))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            extract(path, folder)
        except Exception as error:
            raise RunError(f"{path} cannot be unpacked: {error}") from None
        for file in Path(folder).rglob("*"):  # Unzipping loses the modes of its helper programs.
            file.chmod(0o700)
        _unpacked[digest] = folder
    return _unpacked[digest]
