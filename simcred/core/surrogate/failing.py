"""Where the model fails, as far as its runs show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.surrogate.frames import Frame
from simcred.core.surrogate.patch import members, usual_reach

_HARD = 1e5  # a margin that gives way to no run
_NARROWINGS = 6


@dataclass(frozen=True, eq=False)
class Border:
    """Between the runs around one frame that worked and those that failed."""

    frame: Frame
    reach: float
    radius: float  # of its farthest run
    classifier: Any  # scikit-learn's; or, where all runs are alike, the side that they are on

    def side(self, scores: Floats) -> Floats:
        """Positive where the model works. Between -1 and 1 no run says."""
        if isinstance(self.classifier, float):
            return np.full(len(scores), self.classifier)
        sides: Floats = self.classifier.decision_function(self.frame.local(scores) / self.radius)
        return sides


def fit_border(frame: Frame, scores: Floats, worked: Flags) -> Border:
    """The smoothest widest-margin border that gets every run right."""
    from sklearn.svm import SVC

    rows = members(frame, scores)
    radius, reach = float(frame.radii(scores[rows]).max()), usual_reach(scores.shape[1])
    points, worked = frame.local(scores[rows]) / radius, worked[rows]
    if worked.all() or not worked.any():
        return Border(frame, reach, radius, np.inf if worked.all() else -np.inf)
    for narrowing in range(_NARROWINGS):
        classifier = SVC(C=_HARD, gamma=0.5 * 5.0**narrowing).fit(points, worked)
        if (classifier.predict(points) == worked).all():
            break
    return Border(frame, reach, radius, classifier)
