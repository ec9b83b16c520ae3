"""The keys of every job that runs ensembles."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from simcred.errors import StudyError
from simcred.study.job_keys import DrawingKeys
from simcred.study.keys import Count, Keys, Share, is_size, one_or_by_name

MOST_REALIZATIONS = 2_000_000_000
MOST_FAILURES = 1_000_000  # Each is held in memory, and listed.

StatedNoise = bool | float  # True is the one that was fitted.


def _one_noise(given: Any) -> StatedNoise:
    if isinstance(given, bool):
        return given
    if is_size(given):
        return float(given)
    raise StudyError(
        f"{given!r} is not a noise. Write true for the one that was fitted, or a standard "
        "deviation, or a table of these by output."
    )


class Chunks(Keys):
    realizations: Count | None = None
    steps: Count | None = None


class EnsembleKeys(DrawingKeys):
    realizations: Annotated[Count, Field(le=MOST_REALIZATIONS)] = 10_000
    discrepancy: bool = True  # whether one that `inputs_from` has fitted is carried
    keep: bool = True
    chunks: Chunks = Chunks()
    max_failed: Annotated[Share, Field(lt=1)] = 0.0
    noise: Annotated[StatedNoise | dict[str, StatedNoise], one_or_by_name(_one_noise)] = False

    @model_validator(mode="after")
    def _noise_was_fitted(self) -> Self:
        stated = self.noise.values() if isinstance(self.noise, dict) else [self.noise]
        if not self.source and any(one is True for one in stated):
            raise StudyError(
                "noise: true means the noise that was fitted, which needs inputs_from. Otherwise "
                "give its standard deviation."
            )
        return self

    def noise_of(self, output: str) -> StatedNoise:
        return self.noise.get(output, False) if isinstance(self.noise, dict) else self.noise

    @property
    def allowed_failures(self) -> int:
        return self.allowed_among(self.realizations)

    def allowed_among(self, runs: int) -> int:
        share = int(self.max_failed * runs * (1 + 1e-12))  # 0.29 of 100 is 29.
        return min(share, runs - 1, MOST_FAILURES)
