"""Studies that ship in the wheel."""

import runpy
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from simcred.errors import StudyError, choices, listed

EXAMPLES = {
    "beam": "A beam under two random loads: a pointwise model with Gaussian processes.",
    "three-mass": "Three masses on a shaken beam: a dynamic model that carries its state.",
    "three-level": "Tests at two levels, calibrated and rolled up to predict an untested system.",
    "oscillator": "A long record of one mass, in 40 segments: how much its frequency varies.",
    "three-storey": "A shaken frame in 98 segments: six correlated parameters from one sensor.",
    "springs": "Two inexact dynamic models, coupled and fitted to separate and whole-system tests.",
    "busbar": "Three coupled static models, one of them biased: three ways to fit them, compared.",
    "thermal": "A heated slab: its worst-case error, specimen by specimen, and at a higher flux.",
    "vlbi": "Radio interferometry: an accuracy that is defined where the parameters are not.",
}
# Copying makes their data.
_GENERATED = ("oscillator", "three-storey", "springs", "busbar", "thermal", "vlbi")


def copy_example(name: str, folder: Path) -> Path:
    """Copy it without overwriting anything, and return its study file."""
    if name not in EXAMPLES:
        raise StudyError(f"there is no example {name!r}. {choices(name, EXAMPLES)}")
    shipped = _files(Path(__file__).parent / name.replace("-", "_"))
    try:
        if name in _GENERATED:
            with TemporaryDirectory() as scratch:  # The script would overwrite a user's files.
                _copy(shipped, Path(scratch))
                runpy.run_path(str(Path(scratch, "make_data.py")))
                _copy(_files(Path(scratch)), folder)
        else:
            _copy(shipped, folder)
    except OSError as error:
        raise StudyError(f"cannot copy the example to {folder}: {error.strerror}.") from None
    return folder / "study.toml"


def _files(folder: Path) -> list[Path]:
    return [file for file in folder.iterdir() if file.is_file()]


def _copy(files: list[Path], folder: Path) -> None:
    new = [file for file in files if not (folder / file.name).exists()]
    changed = [
        f.name for f in files if f not in new and f.read_bytes() != (folder / f.name).read_bytes()
    ]
    if changed:
        raise StudyError(f"{folder} has its own {listed(sorted(changed))}. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for file in new:
        shutil.copyfile(file, folder / file.name)
