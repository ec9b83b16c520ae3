"""A site's random scalars, each tied to the streams that it is drawn from.

A stream is named by the seed and the input, and by the site where the site overrides the input.
"""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from simcred.core.scalars import (
    Distribution,
    Empirical,
    RandomScalar,
    copula_weights,
    score_correlation,
)
from simcred.core.streams import stream_key
from simcred.errors import StudyError, Warn, listed, located
from simcred.study.inputs import InputForm, Samples, Unknown
from simcred.study.load import LoadedStudy
from simcred.study.samples import SampleFile, sample_files
from simcred.study.schema import Correlation


def input_stream(study: LoadedStudy, site: str, name: str) -> int:
    overridden = name in study.keys.sites[site].inputs
    return stream_key(study.keys.seed, [name], site if overridden else None)


def random_scalars(
    study: LoadedStudy, site: str, used: Mapping[str, InputForm], warn: Warn
) -> dict[str, RandomScalar]:
    scalars = _sampled(study, site, used, warn)
    for name, form in used.items():
        if isinstance(form, Distribution | Unknown):
            with located(study.input_key(site, name)):
                marginal = form.distribution() if isinstance(form, Unknown) else form
            scalars[name] = RandomScalar(marginal, ((input_stream(study, site, name), 1.0),))
    for group in study.keys.correlation:
        for name, streams in _correlated_streams(study, site, group).items():
            if name in scalars:
                scalars[name] = RandomScalar(scalars[name].marginal, streams)
    return scalars


def _sampled(
    study: LoadedStudy, site: str, used: Mapping[str, InputForm], warn: Warn
) -> dict[str, RandomScalar]:
    """Inputs from one file share a stream, and so a row."""
    scalars = {}
    for file in sample_files(study, site, used):
        overridden = set(file.forms) <= set(study.keys.sites[site].inputs)
        label = _file_label(study, file.path)
        if sheet := file.table.found.get("sheet"):
            label += f"/{sheet}"
        key = stream_key(study.keys.seed, "rows", label, site if overridden else None)
        for name, marginal in _marginals(study, file, warn).items():
            scalars[name] = RandomScalar(marginal, ((key, 1.0),))
    return scalars


def _file_label(study: LoadedStudy, path: Path | str) -> str:
    """Its name, so that moving it changes no draw, unless another samples file has that name."""
    tables = [study.keys.inputs, *(site.inputs for site in study.keys.sites.values())]
    written = [
        form.samples for table in tables for form in table.values() if isinstance(form, Samples)
    ]
    paths = {
        one if "://" in one else (study.folder / os.path.expanduser(one)).resolve()
        for one in written
    }
    if not any(Path(other).name == Path(path).name for other in paths - {path}):
        return Path(path).name
    return path if isinstance(path, str) else Path(os.path.relpath(path, study.folder)).as_posix()


def _marginals(study: LoadedStudy, file: SampleFile, warn: Warn) -> dict[str, Empirical]:
    table, group, columns = file.table, file.forms, file.values
    for warning in table.warnings:
        warn(warning)
    whole = ~np.isnan(list(columns.values())).any(axis=0)
    if not whole.any():
        raise StudyError(f"{table.name}: no row has a value for each of {listed(group)}.")
    if not whole.all():
        rows = map(table.row_number, np.flatnonzero(~whole).tolist())
        warn(f"{table.name}: rows with a gap are not drawn: {listed(rows)}.")
    ranked = {name for one in study.keys.correlation for name in one.inputs} & set(group)
    if ranked and len(group) > 1:
        raise StudyError(
            f"correlation: {listed(group)} are drawn by row from {table.name}, which already sets "
            "how they vary together. Take them out of the correlation."
        )
    return {
        name: Empirical(np.sort(values[whole]) if ranked else values[whole])
        for name, values in columns.items()
    }


def _correlated_streams(
    study: LoadedStudy, site: str, group: Correlation
) -> dict[str, tuple[tuple[int, float], ...]]:
    order = np.argsort(group.inputs)  # so that the order in the study does not matter
    names = [group.inputs[index] for index in order]
    correlation = score_correlation(np.array(group.matrix)[np.ix_(order, order)])
    own = np.array([name in study.keys.sites[site].inputs for name in names])
    weights = np.hstack(copula_weights(correlation, own))
    keys = [stream_key(study.keys.seed, [name], at) for at in (None, site) for name in names]
    return {
        name: tuple((key, round(float(w), 14)) for key, w in zip(keys, row, strict=True) if w)
        for name, row in zip(names, weights, strict=True)
    }
