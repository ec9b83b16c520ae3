"""Studies that ship in the wheel."""

import shutil
from pathlib import Path

from simcred.errors import StudyError, choices, listed

EXAMPLES = {
    "beam": "A beam under two random loads: a pointwise model with Gaussian processes.",
    "three-mass": "Three masses on a shaken beam: a dynamic model that carries its state.",
    "three-level": "Tests at two levels, calibrated and rolled up to predict an untested system.",
}


def copy_example(name: str, folder: Path) -> Path:
    """Copy it without overwriting anything, and return its study file."""
    if name not in EXAMPLES:
        raise StudyError(f"there is no example {name!r}. {choices(name, EXAMPLES)}")
    shipped = (Path(__file__).parent / name.replace("-", "_")).iterdir()
    files = [file for file in shipped if file.is_file()]
    new = [file for file in files if not (folder / file.name).exists()]
    try:
        changed = [
            f.name
            for f in files
            if f not in new and f.read_bytes() != (folder / f.name).read_bytes()
        ]
        if changed:
            raise StudyError(
                f"{folder} has its own {listed(sorted(changed))}. Name another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        for file in new:
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        raise StudyError(f"cannot copy the example to {folder}: {error.strerror}.") from None
    return folder / "study.toml"
