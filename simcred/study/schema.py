"""The keys of a study, other than those of its inputs and jobs."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from simcred.core.arrays import Floats
from simcred.core.scalars import Distribution, score_correlation
from simcred.errors import StudyError, choices
from simcred.study.calibrate import CalibrateKeys
from simcred.study.coupling import CouplingKeys
from simcred.study.inputs import Input, Samples, Unknown
from simcred.study.interval import IntervalKeys
from simcred.study.job_keys import JobKeys
from simcred.study.jobs import FurtherJob, refuse_unknown_sources
from simcred.study.keys import (
    ColumnName,
    Finite,
    Keys,
    OneOrMore,
    Paths,
    Positive,
    Whole,
    as_list,
)
from simcred.study.model_keys import ModelKeys
from simcred.study.predict import PredictKeys
from simcred.study.rollup import RollupKeys
from simcred.study.schedule import ScheduleKey, TimeZone
from simcred.study.segments import SegmentsKeys
from simcred.study.table_keys import TableKeys
from simcred.study.validate import ValidateKeys

MOST_INSTANTS = 50_000_000


def _unreserved(inputs: dict[str, Any]) -> dict[str, Any]:
    for name in {"t", "state"} & set(inputs):
        raise StudyError(f"{name!r} is an argument that simcred fills in. Rename this input.")
    return inputs


Inputs = Annotated[dict[str, Input], AfterValidator(_unreserved), Field(default_factory=dict)]


class Grid(Keys):
    start: Finite = 0.0
    stop: Finite
    step: Positive

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.stop <= self.start:
            raise StudyError(f"stop ({self.stop:g}) must be after start ({self.start:g}).")
        if (steps := (self.stop - self.start) / self.step) > MOST_INSTANTS:
            raise StudyError(
                f"this is {steps:.3g} instants, and more than {MOST_INSTANTS:,} do not fit in "
                "memory. Use a longer step or an earlier stop."
            )
        return self

    def instants(self) -> Floats:
        """Even steps, and a shorter last one where they do not divide the span."""
        whole = max(int(np.ceil((self.stop - self.start) / self.step - 1e-6)), 1)
        return np.append(self.start + self.step * np.arange(whole), self.stop)


class SiteKeys(TableKeys):
    data: Paths = Field(default_factory=list)
    validation_data: Paths = Field(default_factory=list)
    window: Annotated[list[float], OneOrMore] | None = None
    experiment: ColumnName | None = None
    grid: Grid | None = None
    model: ModelKeys | None = None
    inputs: Inputs

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.window is not None and not (
            len(self.window) == 2 and self.window[0] <= self.window[1]
        ):
            raise StudyError(f"window must be [from, to], in that order, not {self.window}.")
        return self

    @property
    def validation_key(self) -> str:
        return "validation_data" if self.validation_data else "data"

    @property
    def validation_files(self) -> list[str]:
        return self.validation_data or self.data


class Correlation(Keys):
    inputs: Annotated[list[str], OneOrMore]
    matrix: Annotated[list[Annotated[list[Finite], BeforeValidator(as_list)]], OneOrMore]

    @model_validator(mode="after")
    def _a_correlation_matrix(self) -> Self:
        size = len(self.inputs)
        if size < 2 or len(set(self.inputs)) < size:
            raise StudyError("inputs must name at least two inputs, each once.")
        if [len(row) for row in self.matrix] != [size] * size:
            raise StudyError(f"matrix must be {size} rows of {size} numbers, one for each input.")
        ranks = np.array(self.matrix)
        if abs(ranks).max() > 1 + 1e-12 or abs(ranks.diagonal() - 1).max() > 1e-12:
            raise StudyError("matrix must have 1 on its diagonal, and lie between -1 and 1.")
        if abs(ranks - ranks.T).max() > 1e-12:
            raise StudyError("matrix must be symmetric.")
        score_correlation(ranks)
        return self


class StudyKeys(Keys):
    name: Annotated[str, Field(min_length=1)] | None = None
    seed: Whole = 0
    schedule: ScheduleKey | None = None
    timezone: TimeZone = "UTC"
    model: ModelKeys | None = None
    inputs: Inputs
    correlation: Annotated[list[Correlation], OneOrMore] = Field(default_factory=list)
    sites: dict[str, SiteKeys] = Field(default_factory=dict)
    validate_job: ValidateKeys | None = Field(default=None, alias="validate")
    calibrate: CalibrateKeys | None = None
    rollup: RollupKeys | None = None
    segments: SegmentsKeys | None = None
    coupling: CouplingKeys | None = None
    interval: IntervalKeys | None = None
    predict: PredictKeys | None = None
    jobs: dict[str, FurtherJob] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _names_refer_to_something(self) -> Self:
        if not self.sites:
            raise StudyError('the study has no site. Add [sites.NAME] with data = "test.csv".')
        for name, site in self.sites.items():
            if not (site.model or self.model):
                raise StudyError(
                    f'sites.{name}: there is no model. Add model = "file.py:function" at the top '
                    "of the study, before its first table."
                )
        for name in set(self.jobs) & {"validate", *self.jobs_by_key}:
            raise StudyError(f"jobs.{name}: that is the name of a kind of job. Choose another.")
        refuse_unknown_sources(self.jobs_by_key)
        for key, job in self.jobs_by_key.items():
            for name in job.sites or ():
                if name not in self.sites:
                    raise StudyError(f"{key}.sites: no site {name!r}. {choices(name, self.sites)}")
                if job.needs_data and not self.sites[name].validation_files:
                    raise StudyError(f"{key}.sites: the site {name!r} has no data to compare with.")
        return self

    @model_validator(mode="after")
    def _correlations_are_between_scalars(self) -> Self:
        tables = [self.inputs, *(site.inputs for site in self.sites.values())]
        names = [name for group in self.correlation for name in group.inputs]
        for name in names:
            forms = [table[name] for table in tables if name in table]
            if not forms:
                raise StudyError(f"correlation: no input {name!r}. {choices(name, self.inputs)}")
            if not any(isinstance(form, Distribution | Unknown | Samples) for form in forms):
                raise StudyError(f"correlation: {name!r} is not a random scalar.")
            if names.count(name) > 1:
                raise StudyError(f"correlation: {name!r} is in two groups. Make them one matrix.")
        return self

    @property
    def jobs_by_key(self) -> dict[str, JobKeys]:
        """Every job, under the dotted key that it has in the study and in the summary."""
        own = (
            self.validate_job,
            self.calibrate,
            self.rollup,
            self.segments,
            self.coupling,
            self.interval,
            self.predict,
        )
        first = {job.kind: job for job in own if job}
        return first | {f"jobs.{name}": job for name, job in self.jobs.items()}
