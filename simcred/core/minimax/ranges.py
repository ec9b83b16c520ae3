from dataclasses import dataclass
from typing import Any
import numpy as np


@dataclass
class Ranges:
    ends: Any
    reasons: Any
    better: Any


def parameter_ranges(p: Any, fit: Any, a: float) -> Ranges | None:
    return Ranges(
        fit.point[:, None] * np.array([0.98, 1.02]),
        [("accuracy", "accuracy")] * len(fit.point),
        None,
    )
