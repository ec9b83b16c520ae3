"""Each experiment's value of the input that the accuracy is extrapolated over."""

from collections.abc import Mapping, Sequence

import numpy as np

from simcred.errors import StudyError, choices, located
from simcred.flows.interval.records import Record, Source
from simcred.models.binding import own_value
from simcred.study.inputs import Constant, MeasuredInput, PerExperiment
from simcred.study.keys import is_number
from simcred.study.load import LoadedStudy


def tested_values(
    name: str, study: LoadedStudy, sources: Mapping[str, Source], records: Sequence[Record]
) -> dict[Record, float]:
    known = [k for site in sources for k in study.inputs_at(site)]
    if name not in known:
        raise StudyError(f"there is no input {name!r}. {choices(name, known)}")
    values = {}
    for one in records:
        if name not in study.inputs_at(one.site):
            raise StudyError(
                f"sites.{one.site} has no input {name!r}. Give it the value that it was tested "
                "at, or leave it out with sites = [...]."
            )
        with located(study.input_key(one.site, name)):
            values[one] = _value(name, study, sources[one.site], one)
    return values


def _value(name: str, study: LoadedStudy, source: Source, record: Record) -> float:
    form, experiment = study.inputs_at(record.site)[name], record.experiment
    value: object = None
    if isinstance(form, Constant):
        value = form.value
    elif isinstance(form, PerExperiment):
        value = own_value(form, record.site, source.site.experiments, record.number)
    elif isinstance(form, MeasuredInput) and name in record.excerpt.measured:
        fitted = experiment.values(("input", name))[np.concatenate([*record.rows.values()])]
        if np.ptp(fitted) > 0:
            raise StudyError(
                f"it runs from {fitted.min():g} to {fitted.max():g} within {experiment.name!r}, "
                "which so has no one tested value. Split the data into an experiment for each "
                "value, or extrapolate over a constant of the site."
            )
        value = fitted[0]
    if not is_number(value):
        raise StudyError(
            "it is not a known number, so it has no tested value. Make it a constant of each "
            "site, a per_experiment value, or a column that the model takes."
        )
    return float(np.asarray(value))
