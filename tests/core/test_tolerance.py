import numpy as np
import pytest

from simcred import StudyError
from simcred.core.tolerance import Tolerance


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (0.5, [0.5, 0.5]),
        ("0.5", [0.5, 0.5]),
        ("8%", [0.16, 0.8]),
        ("5% of peak", [0.5, 0.5]),
        ("0.5 + 5%", [0.6, 1.0]),
        ("1e+0+10 %+1% Of Peak", [1.3, 2.1]),
    ],
)
def test_each_form_gives_its_widths(written, expected):
    widths = Tolerance.parse(written).widths(np.array([[2.0, -10.0, np.nan]]))
    np.testing.assert_allclose(widths[0, :2], expected)


@pytest.mark.parametrize(
    "written", [0, -1, "-5%", "0%", "", "5 %%", "5% of mean", "1 +", np.nan, np.inf]
)
def test_anything_else_is_refused(written):
    with pytest.raises(StudyError, match="tolerance"):
        Tolerance.parse(written)
