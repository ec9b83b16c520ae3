"""The keys of a `calibrate` job."""

from typing import Literal

from simcred.study.job_keys import JobKeys


class CalibrateKeys(JobKeys):
    gives_draws = True

    kind: Literal["calibrate"] = "calibrate"
