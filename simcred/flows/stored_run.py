"""A finished run, as the user names it."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from simcred.errors import RunError, StudyError
from simcred.report.page import main_part
from simcred.report.spreadsheets import sheets
from simcred.store.files import Store
from simcred.store.layout import RUNS, UnreadableError, read_record
from simcred.store.results import open_results


@dataclass(frozen=True, repr=False)
class Result:
    """A finished run. `summary` is its summary.json, and `data` its results.zarr."""

    summary: dict[str, Any]

    @cached_property
    def data(self) -> xr.DataTree:
        return open_results(self.summary["paths"]["results"])

    def to_csv(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write its tables and curves into a new or empty folder, and return the files."""
        folder, written = Path(folder), list[Path]()
        try:
            if folder.exists() and any(folder.iterdir()):
                raise StudyError(
                    f"{folder} is not empty. Name a new folder, so that nothing is lost."
                )
            for parts, pieces in sheets(self.summary, self.data):
                path = folder.joinpath(*parts[:-1], f"{parts[-1]}.csv")
                path.parent.mkdir(parents=True, exist_ok=True)
                while path.exists():  # Some disks ignore case.
                    path = path.with_stem(f"{path.stem}_")
                # Without the mark of its encoding, Excel garbles what is not ASCII.
                with path.open("x", encoding="utf-8-sig", errors="replace", newline="") as file:
                    file.writelines(pieces)
                written.append(path)
        except OSError as error:
            raise RunError(f"could not export to {folder}: {error}") from None
        return written

    def __repr__(self) -> str:
        return f"<simcred.Result of {self.summary['study']!r}, run {self.summary['run']}>"

    def _repr_html_(self) -> str | None:
        """A notebook shows its report."""
        folder, name = _split(self.summary["paths"]["report"])
        page = Store.at(folder).impatient().read(name)
        return main_part(page.decode()) if page and b"<main" in page else None


def find_run(given: str, store: str | None) -> Result:
    """By its folder, a file in that, a copy of its summary, or its name in the store."""
    folder, name = _split(given)
    places = [(given, "summary.json"), (folder, name if name.endswith(".json") else "")]
    places.append((folder, "summary.json" * (name in ("report.html", "results.zarr"))))
    if name == given:
        places.append((Store.beside(Path(), store).address(f"{RUNS}/{name}"), "summary.json"))
    for where, key in places:
        if key and not os.path.isfile(where) and (found := _read(where, key)):
            return found
    raise StudyError(
        f"there is no complete run at {given!r}. Give a run's folder, or its name as "
        "`simcred runs` lists it, with --store if that is not ./results."
    )


def _split(address: str) -> tuple[str, str]:
    found = re.fullmatch(r"(?s)(.*[/\\])?([^/\\]*)[/\\]*", address.rstrip("/\\"))
    assert found is not None
    return found[1] or ".", found[2]


def _read(folder: str, key: str) -> Result | None:
    here = Store.at(folder).impatient()
    try:
        summary = read_record(here, key)
    except UnreadableError as error:
        raise StudyError(str(error)) from None
    if not summary or not {"run", "paths"} <= summary.keys():
        return None
    if here.read("results.zarr/zarr.json"):  # The store may have been moved.
        summary["paths"] = {k: here.address(_split(own)[1]) for k, own in summary["paths"].items()}
    return Result(summary)
