"""A run's folder. It is complete once its summary exists, and never changes afterwards."""

import json
import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from simcred.store.layout import FORMAT, Store, writing


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def new(cls, store: Store) -> "RunFolder":
        """Names sort by time. Nothing is on the disk until something is written."""
        now = datetime.now(UTC)
        return cls(
            store.runs / f"{now:%Y%m%d-%H%M%S}-{now.microsecond // 1000:03d}{secrets.token_hex(2)}"
        )

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def results(self) -> Path:
        return self.path / "results.zarr"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    def write_results(self, groups: Mapping[str, xr.Dataset]) -> None:
        tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"format": FORMAT}), **groups})
        encoding = {
            node.path: {
                name: {"compressors": [ZstdCodec(), Crc32cCodec()]} for name in node.variables
            }
            for node in tree.subtree
        }
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            tree.to_zarr(
                self.results, mode="w-", encoding=encoding, consolidated=True, zarr_format=3
            )

    def write_report(self, html: str) -> None:
        self._write(self.report, html)

    def complete(self, summary: Mapping[str, Any], study: Mapping[str, Any], folder: Path) -> None:
        """Write the study, whose paths start from `folder`, and last of all the summary."""
        start = json.dumps(str(folder))
        heading = f"# The study as run; format {FORMAT}. Its paths are relative to {start}.\n"
        self._write(self.path / "study.toml", heading + tomli_w.dumps(_as_toml(study)))
        self._write(
            self.path / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n"
        )

    def _write(self, path: Path, text: str) -> None:
        draft = path.with_suffix(".draft")
        with writing(self.path):
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)


def open_results(path: str | Path) -> xr.DataTree:
    return xr.open_datatree(path, engine="zarr").load()


def _as_toml(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    if callable(value):
        return f"<callable {getattr(value, '__qualname__', type(value).__qualname__)}>"
    return os.fspath(value) if isinstance(value, os.PathLike) else value
