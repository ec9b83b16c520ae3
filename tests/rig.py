"""A study whose model counts its calls, and can be held in one of them."""

import json

import xarray as xr

from services import wait_until
from studies import write

CHUNK, CHUNKS = 32, 24
REALIZATIONS = CHUNK * CHUNKS

STUDY = """
    name = {name}
    model = "model.py:y"
    [inputs]
    slope = {{ dist = "normal", mean = 1.0, std = 0.1 }}
    notes = {notes}
    seconds = {seconds}
    [sites.lab]
    data = "drop/*.csv"
    [validate]
    realizations = {realizations}
    tolerance = [0.25, "10%"]
    chunks = {{ realizations = {chunk} }}
"""
MODEL = """
    import pathlib, time
    import numpy as np
    from helper import gain

    def y(slope, notes, seconds, t):
        if len(slope) > 4:  # not the trial
            calls, gate = pathlib.Path(notes, "calls"), pathlib.Path(notes, "gate")
            with calls.open("ab", buffering=0) as file:
                file.write(b"x")
                number = file.tell()
            while number > int(gate.read_text() or 0):
                pathlib.Path(notes, "waiting").touch()
                time.sleep(0.02)
            time.sleep(seconds)
        return gain() * slope * t
"""


class Rig:
    def __init__(self, folder, notes, name="rig", seconds=0.0):
        """The workers must share `notes`."""
        notes.mkdir()
        self.name, self.folder, self._notes = name, folder, notes
        texts = {"name": json.dumps(name), "notes": json.dumps(str(notes))}
        sizes = {"realizations": REALIZATIONS, "chunk": CHUNK}
        files = {
            "study.toml": STUDY.format(**texts, **sizes, seconds=seconds),
            "model.py": MODEL,
            "helper.py": "def gain(): return float(open('tables/gain.txt').read())",
            "tables/gain.txt": "1",
            "drop/first.csv": "t,y\n1,1.0\n2,2.1\n3,2.9\n",
        }
        self.study = write(folder, files)
        (notes / "calls").touch()
        self.release()

    @property
    def calls(self):
        """Each is one chunk."""
        return (self._notes / "calls").stat().st_size

    def hold_after(self, calls):
        (self._notes / "gate").write_text(str(calls))

    def release(self):
        self.hold_after(10**9)

    def is_held(self):
        return (self._notes / "waiting").exists()

    def wait_until_idle(self):
        """No process is in a held call any more."""

        def idle():
            (self._notes / "waiting").unlink(missing_ok=True)
            try:
                return not wait_until(self.is_held, 1)
            except AssertionError:
                return True

        wait_until(idle, 20)


def stored(summary):
    """A run's results and ensemble, as a reader without simcred gets them."""
    results = xr.open_datatree(summary["paths"]["results"], engine="zarr").load()
    kept = summary["validate"]["ensembles"]["lab"]
    return results, xr.open_zarr(kept[0]["path"], chunks=None).load() if kept else None
