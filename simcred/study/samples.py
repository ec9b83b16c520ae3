"""The files of measured values that inputs are drawn from."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from simcred.core.arrays import Floats
from simcred.errors import StudyError, listed, located
from simcred.study.conversion import converted
from simcred.study.files import find_data
from simcred.study.formats.keys import FormatKeys
from simcred.study.formats.reading import read_table
from simcred.study.inputs import InputForm, Samples
from simcred.study.load import LoadedStudy
from simcred.study.names import only, selected
from simcred.study.tables import Table


@dataclass(frozen=True)
class SampleFile:
    """The mappings are by input."""

    path: Path | str
    table: Table
    forms: Mapping[str, Samples]
    columns: Mapping[str, str]
    values: Mapping[str, Floats]  # converted, and of one length


def sample_files(study: LoadedStudy, site: str, used: Mapping[str, InputForm]) -> list[SampleFile]:
    """Each sheet of a workbook counts as a file."""
    by_sheet: dict[tuple[Path | str, object], dict[str, Samples]] = {}
    for name, form in used.items():
        if isinstance(form, Samples):
            with located(study.input_key(site, name)):
                files = find_data([form.samples], study.folder)
                if len(files) > 1:
                    raise StudyError(f"samples must be one file, not {listed(files)}.")
            by_sheet.setdefault((files.popitem()[1], form.sheet), {})[name] = form
    read: dict[tuple[Path | str, object], tuple[Table, dict[str, Samples]]] = {}
    for (path, _), forms in by_sheet.items():
        table = read_table(path, next(iter(forms.values())).samples, _format_keys(forms))
        # Its name and its number are one sheet.
        read.setdefault((path, table.found.get("sheet")), (table, {}))[1].update(forms)
    return [_file(study, site, path, *own) for (path, _), own in read.items()]


def _file(
    study: LoadedStudy, site: str, path: Path | str, table: Table, forms: Mapping[str, Samples]
) -> SampleFile:
    table.tell_apart([form.column for form in forms.values()])
    columns, values = {}, {}
    headed = [column for column in table.columns if column not in table.indices]
    for name, form in forms.items():
        with located(study.input_key(site, name)):
            wanted = form.column or (headed[0] if len(headed) == 1 else name)
            with located(table.name):
                column = columns[name] = only(selected([wanted], table.header, table.paths), wanted)
            values[name] = converted(
                table.numbers(column), form, f"{table.name}, column {column!r}"
            )
    if len(set(map(len, values.values()))) > 1:
        lengths = ", ".join(f"{name!r} has {len(own):,}" for name, own in values.items())
        raise StudyError(
            f"{table.name}: inputs from one file are drawn by row, so they need as many values "
            f"each, but {lengths}. Put them in separate files."
        )
    return SampleFile(path, table, forms, columns, values)


def _format_keys(group: Mapping[str, Samples]) -> FormatKeys:
    """A key that says how to read a file need be given for only one of its inputs."""
    keys: dict[str, object] = {}
    for form in group.values():
        for key in form.model_fields_set & set(FormatKeys.model_fields):
            if keys.setdefault(key, getattr(form, key)) != getattr(form, key):
                raise StudyError(
                    f"{form.samples}: {listed(group)} give it different values of {key}. Give one."
                )
    return FormatKeys.model_validate(keys)
