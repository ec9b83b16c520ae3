"""A site's data as its study describes it, and matched to its model's outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from simcred.errors import StudyError, Warn, listed, located
from simcred.study.columns import Named
from simcred.study.experiments import Experiment, Reading, read_experiments
from simcred.study.files import find_data
from simcred.study.inputs import InputForm, MeasuredInput, ProcessInput
from simcred.study.load import LoadedStudy
from simcred.study.mixed_units import refuse_mixed_units
from simcred.study.names import named_like
from simcred.study.outputs import output_columns
from simcred.study.tables import Table


def site_experiments(
    study: LoadedStudy,
    site: str,
    timed: bool,
    inputs: Mapping[str, InputForm],
    job_columns: Named,
    warn: Warn,
    fitting: bool = False,
) -> list[Experiment]:
    """Where a site has both, fitting reads `data` and validation `validation_data`."""
    keys = study.keys.sites[site]
    key, patterns = ("data", keys.data) if fitting else (keys.validation_key, keys.validation_files)
    measured = {("input", k): v for k, v in inputs.items() if isinstance(v, MeasuredInput)}
    needs_time = (
        timed
        or bool(keys.time or keys.grid or keys.window)
        or any(isinstance(v, ProcessInput) and v.process != "white" for v in inputs.values())
    )
    further = {**{use: form.column for use, form in measured.items()}, **job_columns}
    reading = Reading(keys, further, {**keys.conversions, **measured}, needs_time, warn)
    with located(f"sites.{site}.{key}"):
        files = find_data(patterns, study.folder)
    with located(f"sites.{site}"):
        return read_experiments(files, reading)


def hold_only_inputs(experiments: Sequence[Experiment]) -> bool:
    """Whether they have measured inputs, and no column that could be an output."""
    return bool(experiments) and all(
        {use for use, _ in one.columns.by_use} == {"input"}
        and all(column in one.table.indices for column in one.columns.unused)
        for one in experiments
    )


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
    if hold_only_inputs(experiments) and not study.keys.sites[site].columns:
        outputs = ()
    found: dict[Table, dict[str, str]] = {}  # A table's experiments lack the same outputs.
    matched = []
    for one in experiments:
        if (table := one.table) not in found:
            names = {
                c if isinstance(c, str) else "".join(table.header[c - 1 : c]) for c in spoken_for
            }
            found[table] = {}
            if outputs:
                fits = one.timing.fits
                found[table] = output_columns(one.columns, table, outputs, fits, names, warn)
        matched.append(_with_columns(one, found[table]))
    for table in found:
        for warning in table.warnings:
            warn(warning)
    refuse_mixed_units(matched, warn)
    keys = study.keys.sites[site]
    for output in keys.columns:
        if matched and not any(one.column(("output", output)) for one in matched):
            raise StudyError(
                f'columns.{output}: no column is named like this output. Add column = "NAME".'
            )
    if len(outputs) == 1 and ("output", outputs[0]) not in keys.named:
        columns = list(dict.fromkeys(one.columns.by_use["output", outputs[0]] for one in matched))
        if len(columns) > 1 and not all(named_like(outputs[0], [one]) for one in columns):
            warn(
                f"sites.{site}: {outputs[0]!r} is compared with columns of different names, "
                f"{listed(columns)}. Do all these files hold the same quantity?"
            )
    return matched


def _with_columns(experiment: Experiment, found: Mapping[str, str]) -> Experiment:
    """Its columns are all read here, so that what is wrong in them is known before a run."""
    table, left_out = experiment.table, experiment.left_out
    for output, column in found.items():
        experiment.timing.require_fit(column)
        for row in left_out[~np.isnan(table.numbers(column)[left_out])][:1]:
            raise StudyError(
                f"{table.place(row, column)}: this row was taken for an empty one. Name the "
                f'column, as in columns = {{ {output} = "{column}" }}.'
            )
    by_use = {**experiment.columns.by_use, **{("output", k): c for k, c in found.items()}}
    experiment = replace(experiment, columns=replace(experiment.columns, by_use=by_use))
    for use in by_use:
        experiment.values(use)
    return experiment
