"""The keys of a `predict` job."""

from typing import Literal

from simcred.study.job_keys import DrawingKeys


class PredictKeys(DrawingKeys):
    needs_data = False

    kind: Literal["predict"] = "predict"
