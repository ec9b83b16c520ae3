"""The keys of a `rollup` job."""

from typing import Literal

from simcred.study.job_keys import JobKeys


class RollupKeys(JobKeys):
    gives_draws = True

    kind: Literal["rollup"] = "rollup"
