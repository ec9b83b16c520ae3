from contextlib import closing

import numpy as np
import pytest

from simcred.flows.planning import StudyPlan, trial_guard
from simcred.models.guard import Guard
from simcred.tasks.points import PointPlan, outputs_at

T = np.array([1.0, 2.0, 3.0])
FUSSY = """
    import numpy as np

    def y(slope, offset, t):
        if np.any(slope > 5):
            raise ValueError("too steep")
        return slope * t + offset
"""


@pytest.fixture
def plan(study):
    def plan(**model):
        settings = {
            "model": {"python": "model.py:y", **model},
            "inputs.offset": {"dist": "normal", "mean": 0, "std": 1},
        }
        with trial_guard() as guard:
            (job,) = StudyPlan(study({"model.py": FUSSY}), (), settings, None, guard).jobs
        (tried,) = job.sites[0].simulations
        return PointPlan(tried.simulation, tried.trial)

    return plan


@pytest.mark.parametrize("vectorized", [True, False])
def test_given_values_replace_draws_and_a_failure_costs_only_its_point(plan, vectorized):
    own, slopes, numbers = plan(vectorized=vectorized), np.array([2.0, 9, -1]), np.array([4, 0, 4])
    with closing(Guard()) as guard:
        found = outputs_at(own, {"slope": slopes, "unused": slopes}, guard, numbers)
    expected = slopes[:, None] * T + own.simulation.draw(numbers)["offset"][:, None]
    expected[1] = np.nan
    np.testing.assert_allclose(found.outputs["y"], expected)
    assert list(found.failures) == [1]
    assert "too steep" in found.failures[1].message
