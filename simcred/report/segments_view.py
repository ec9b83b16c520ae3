"""A `segments` job's part of the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.report.digest import Section
from simcred.report.marks import Line
from simcred.report.plots import picture, plot


@dataclass(frozen=True)
class SegmentsView:
    name: str
    summary: Mapping[str, Any]

    def sections(self) -> list[Section]:
        names = self.summary["parameters"]
        plots = [plot(k, "", ("segment", k), [self._estimates(k)], wide=True) for k in names]
        return [Section("Each segment's estimate", plots=plots)]

    def picture(self) -> str:
        name = self.summary["parameters"][0]
        return picture(f"{name} in each segment", ("segment", name), [self._estimates(name)])

    def _estimates(self, name: str) -> Line:
        values = np.array([one["estimate"][name] for one in self.summary["segments"]], float)
        return Line("estimate", np.arange(1.0, len(values) + 1), values, "dots")
