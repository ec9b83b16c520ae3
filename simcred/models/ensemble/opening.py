"""Opening Zarr and NetCDF without reading their values."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simcred.errors import StudyError, located, needing
from simcred.models.ensemble.source import Address
from simcred.study import urls
from simcred.study.files import find_data
from simcred.study.model_keys import EnsembleKeys

if TYPE_CHECKING:
    import xarray as xr

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}
_NETCDF_UNWRITTEN = 9.969209968386869e36
_NETCDF_ENDINGS = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf")


def array_sources(keys: EnsembleKeys, folder: Path) -> dict[Address, str]:
    """Each one's engine in xarray; none if the files are of other kinds."""
    found: dict[Address, str | None] = {}
    for written in keys.ensemble:
        if stores := _zarr_stores(written, folder):
            found |= dict.fromkeys(stores, "zarr")
        else:
            files = list(find_data([written], folder).values())
            if _engine(files[0]) is None:
                return {}
            found |= {file: _engine(file) for file in files}
    for address in (one for one, engine in found.items() if engine is None):
        raise StudyError(f"{address} is not NetCDF, as the others are.")
    return {address: engine for address, engine in found.items() if engine}


@contextmanager
def opened(address: Address, engine: str, group: str | None) -> Iterator["xr.Dataset"]:
    """Not yet decoded. Whatever goes wrong in reading it becomes a StudyError."""
    import xarray as xr

    options: dict[str, Any] = {"group": group} if group else {}
    if engine == "h5netcdf":
        with needing("formats", "NetCDF 4"):
            import_module("h5netcdf")
            import_module("h5py")
        options["phony_dims"] = "sort"
    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            source: Any = str(address)
            if engine == "zarr":
                options["consolidated"] = False  # That may be stale, as after a run was added.
            elif isinstance(address, str):
                files, path = urls.file_system(address)
                source = stack.enter_context(files.open(path, "rb"))
            dataset = xr.open_dataset(
                source,
                engine=engine,
                decode_cf=False,
                cache=False,
                create_default_indexes=False,
                **options,
            )
            stack.enter_context(dataset)
            for name, variable in dataset.variables.items():
                codecs = [variable.encoding.get(key) for key in ("filters", "compressors")]
                if "pickle" in repr(codecs).lower():
                    raise StudyError(f"{name!r} is pickled, and reading it could run code.")
            yield dataset
    except StudyError:
        raise
    except Exception as error:  # Each library has errors of its own.
        raise StudyError(f"it cannot be read, or it is damaged: {urls.cause(error)}.") from None


def decoded(dataset: "xr.Dataset", name: str, engine: str) -> "xr.Variable":
    """Unpacked, and NaN where it is missing, but still unread."""
    import xarray as xr

    variable = dataset.variables[name].copy(deep=False)
    if engine == "zarr" and variable.attrs.get("_FillValue") == 0:
        del variable.attrs["_FillValue"]  # Zarr's own default, which xarray takes for a gap
    elif engine != "zarr" and variable.dtype.kind == "f" and "missing_value" not in variable.attrs:
        variable.attrs.setdefault("_FillValue", variable.dtype.type(_NETCDF_UNWRITTEN))
    return xr.conventions.decode_cf_variable(
        name, variable, decode_times=False, decode_timedelta=False
    )


def _zarr_stores(written: str, folder: Path) -> list[Address]:
    """Found by the file that marks one, as a store is a folder."""
    for mark in _ZARR_MARKS:
        try:
            marks = find_data([f"{written.rstrip('/')}/{mark}"], folder).values()
        except StudyError as error:
            if "matches no file" not in str(error):
                raise
        else:
            return [one.parent if isinstance(one, Path) else os.path.dirname(one) for one in marks]
    return []


def _engine(file: Address) -> str | None:
    with located(file):
        try:
            if isinstance(file, Path):
                with file.open("rb") as content:
                    start = content.read(4)
            else:
                files, path = urls.file_system(file)
                start = files.cat_file(path, start=0, end=4)
        except Exception as error:  # Each backend has errors of its own.
            raise StudyError(f"cannot be read: {urls.cause(error)}.") from None
        if start == b"CDF\x05":
            raise StudyError("CDF-5 is not read. Convert it with: nccopy -k nc4 OLD NEW")
        if start not in _ENGINES and str(file).lower().endswith(_NETCDF_ENDINGS):
            raise StudyError("this is not NetCDF, or it is damaged.")
    return _ENGINES.get(start)
