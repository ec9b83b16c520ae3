"""The chance that a new specimen's accuracy is worse than the worst of those tested.

It needs no distribution, only that the specimens are independent and drawn alike. The new one is
then as likely to rank last as any other.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Chance:
    """Both are upper bounds if accuracies can tie."""

    expected: float  # over all sets of so many specimens: 1 / (groups + 1)
    upper: float  # for the set that was tested, with `confidence`: Wilks's tolerance limit
    confidence: float


def chance_of_exceeding(groups: int, confidence: float = 0.95) -> Chance:
    return Chance(1 / (groups + 1), -math.expm1(math.log1p(-confidence) / groups), confidence)
