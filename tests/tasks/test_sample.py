"""A sample is the same in whatever order its parts came, or a checkpoint joined them."""

import numpy as np

from simcred.tasks.sample import Sample, Sampled, Whole


def test_parts_in_any_order_make_one_sample():
    def part(start, stop):
        values = np.arange(float(start), stop)[:, None]
        return Sample(
            np.arange(start, stop), {(0, "y"): Sampled(values, values[..., None], values)}
        )

    joined = Sample.joined([part(0, 64), part(128, 192), part(64, 128), part(192, 300)])
    whole = Whole([part(400, 410), joined])
    assert whole.across((0, "y"), "values").tolist() == [[*range(300), *range(400, 410)]]
