"""A site's data as its study describes it, and matched to its model's outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from simcred.errors import Warn, listed, located
from simcred.study.columns import with_outputs
from simcred.study.experiments import Experiment, read_experiments, warn_of_mixed_units
from simcred.study.files import find_files
from simcred.study.inputs import InputForm, MeasuredInput, ProcessInput
from simcred.study.keys import ColumnUse
from simcred.study.load import LoadedStudy
from simcred.study.names import named_like


def site_experiments(
    study: LoadedStudy,
    site: str,
    timed: bool,
    inputs: Mapping[str, InputForm],
    job_columns: Mapping[ColumnUse, Sequence[str]],
    warn: Warn,
) -> list[Experiment]:
    keys = study.keys.sites[site]
    named = {("output", output): columns for output, columns in keys.columns.items()}
    named |= {("input", k): v.column for k, v in inputs.items() if isinstance(v, MeasuredInput)}
    needs_time = (
        timed
        or bool(keys.time or keys.grid or keys.window)
        or any(isinstance(v, ProcessInput) and v.process != "white" for v in inputs.values())
    )
    with located(f"sites.{site}.{keys.validation_key}"):
        files = find_files(keys.validation_files, study.folder)
    with located(f"sites.{site}"):
        return read_experiments(files, keys, {**named, **job_columns}, needs_time, warn)


def matched_to_outputs(
    study: LoadedStudy,
    site: str,
    experiments: Sequence[Experiment],
    outputs: Sequence[str],
    warn: Warn,
) -> list[Experiment]:
    forms = study.inputs_at(site).values()
    spoken_for = [c for form in forms if isinstance(form, MeasuredInput) for c in form.column]
    for job in study.keys.jobs_by_key.values():
        spoken_for += [column for columns in job.columns.values() for column in columns]
    matched = [
        replace(one, columns=with_outputs(one.columns, one.table, outputs, spoken_for, warn))
        for one in experiments
    ]
    warn_of_mixed_units(matched, outputs, warn)
    if len(outputs) == 1 and not study.keys.sites[site].columns:
        columns = list(dict.fromkeys(one.columns.by_use["output", outputs[0]] for one in matched))
        if len(columns) > 1 and not all(named_like(outputs[0], [one]) for one in columns):
            warn(
                f"sites.{site}: {outputs[0]!r} is compared with columns of different names, "
                f"{listed(columns)}. Do all these files hold the same quantity?"
            )
    return matched
