"""What a `segments` job has found, as its report needs it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simcred.core.arrays import Flags, Floats
from simcred.report.segments_fits import SampleFit


@dataclass(frozen=True)
class Findings:
    """Of the first length. Segments and parameters are in the summary's order."""

    summary: dict[str, Any]
    estimates: Floats  # (segment, parameter); NaN for another site's own, or where no fit was found
    covariances: Floats  # (segment, parameter, parameter); a flagged one's may not be finite
    used: Flags  # (segment,) pooled, as it was not flagged
    positions: Floats  # (segment,) along the summary's `drift_along`: its middle, or its number
    mean: Floats  # (parameter,) of the hyper-distribution
    covariance: Floats  # (parameter, parameter)
    draws: Mapping[str, Floats]  # (draw,) from it, within the bounds
    samples: Sequence[SampleFit]
