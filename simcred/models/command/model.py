"""A program that is run once for each realization, in a folder of its own."""

import csv
import hashlib
import os
import re
import shutil
import socket
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError, listed, located
from simcred.models.command.folders import Needed, copy_in, keep, missed_in, run_folder
from simcred.models.command.program import end_of_log, run_program
from simcred.models.command.templates import Template, UnfitError, caution
from simcred.models.external import ExternalModel
from simcred.models.parcel import Mover, Parcel
from simcred.models.protocol import (
    Answer,
    Call,
    Evaluate,
    Failure,
    Limits,
    ModelFailedError,
    Setting,
    Signature,
)
from simcred.models.provenance import DataFile, Provenance, listed_files
from simcred.models.recorded import answer_from_table
from simcred.study.constituent_names import INTERPRETER
from simcred.study.model_keys import CommandKeys

_ABSOLUTE_PATH = re.compile(r"""(?<=["'])/[^"'\n]{1,999}(?=["'])|(?<![\w.])/[^\s"',;<>]+""")
_STDOUT = "simcred.out"
_MOST_TEMPLATE_BYTES = 2**28
_MOST_KEPT = 50  # failed runs. Among wide priors, thousands may fail.


@dataclass(frozen=True, kw_only=True)
class CommandModel(ExternalModel):
    keys: CommandKeys
    setting: Setting
    templates: Mapping[str, Template]
    needed: Needed
    in_place: tuple[DataFile, ...]  # as they were on this host when it was loaded
    host: str
    kept: set[str] = field(default_factory=set)  # the failed runs of this process and job

    @classmethod
    def load(cls, keys: CommandKeys, setting: Setting) -> "CommandModel":
        folder = setting.folder
        templates, names = _templates(keys, setting.taking(links := setting.links or ()))
        setting = setting.taking([link for link in links if link in names] or links)
        needed = Needed.of(keys, folder, listed_files(keys.files, folder))
        _refuse_clashes(keys, setting, [*templates], [*needed.copied])
        seed = setting.unless_an_input("seed") if "seed" in names else None
        signature = Signature(
            required=tuple(name for name in dict.fromkeys(names) if name not in ("t", seed)),
            optional=setting.histories,
            seed=seed,
        )
        texts = {name: template.text for name, template in templates.items()}
        scripts = [folder / name for name in templates]  # Their modes are copied.
        facts = [keys.decisive(), texts, sorted(needed.copied), setting.histories]
        return cls(
            name=_title(keys, folder),
            signature=signature,
            limits=Limits(retries=keys.retries),  # It keeps its own time, so as to keep the folder.
            keys=keys,
            setting=setting,
            templates=templates,
            needed=needed,
            in_place=tuple(DataFile.of(Path(p)) for p in needed.in_place if _is_fixed_file(p)),
            host=socket.gethostname(),
            known=Provenance.of(folder, facts, [*needed.copied.values(), *scripts]),
        )

    @contextmanager
    def running(self) -> Iterator[Evaluate]:
        with super().running() as evaluate:
            yield evaluate
        if self.parcel and self.parcel.home.is_here() and socket.gethostname() == self.host:
            for file in self.in_place:
                file.confirm_unchanged()

    def provenance(self, texts: Iterable[str]) -> Provenance:
        texts = [*texts, *(template.text for template in self.templates.values())]
        named = {path for text in texts for path in (text, *_ABSOLUTE_PATH.findall(text))}
        in_place = [*self.needed.in_place, *filter(os.path.isabs, named)]
        files = [DataFile.of(Path(path)) for path in in_place if _is_fixed_file(path)]
        digests = {f"in place {file.path}": file.digest for file in files}
        return replace(self.known, digests={**self.known.digests, **digests})

    def cautions(self, values: Mapping[str, Any], instants: Floats) -> Iterator[str]:
        for template in (*self.templates.values(), *map(Template, self.keys.command)):
            for name, spec in dict.fromkeys(template.fields()):
                if found := caution(name, spec, {**values, "t": instants}.get(name)):
                    yield found
        for text in [*self.keys.command, *(one for one in values.values() if isinstance(one, str))]:
            if self.needed.leaves_out(folder := text.rpartition("=")[2]):
                yield (
                    f"a change in {folder} would not be noticed, and stored runs would be reused. "
                    "List what the program reads there in `files`."
                )

    def packed(self, parcel: Parcel) -> "CommandModel":
        """Files that the trial changed are the program's own output."""
        in_place = tuple(filter(DataFile.is_unchanged, self.in_place))
        return replace(self, parcel=parcel, in_place=in_place)

    def _evaluate(self, here: Mover, call: Call) -> Answer:
        keys, values = self.keys, {**call.inputs, "t": call.instants}
        with run_folder(self.setting.folder, [*self.needed.copied, *self.templates]) as made:
            root, folder = made
            try:
                arguments = self._prepared(folder, here, values)
            except UnfitError as error:
                raise ModelFailedError(Failure("raised", str(error))) from None
            stdout = None if keys.output else _STDOUT
            failure = run_program(arguments, folder, keys.stdin, stdout, keys.timeout)
            try:
                if failure is None:
                    return self._answer(folder, call)
            except ModelFailedError as error:
                failure = error.failure
            log = end_of_log(folder)
            absent = missed_in(log, self.setting.folder, folder)
            kept = self._kept(root, self._run_name(call))
            account = f"{failure.message} {kept}" + (f" The log ends:\n{log}" if log else "")
            if absent:
                account += f"\nEach run has a folder of its own. List {listed(absent)} in `files`."
            raise ModelFailedError(Failure(failure.cause, account))

    def _prepared(self, folder: Path, here: Mover, values: Mapping[str, Any]) -> list[str]:
        """Fill the folder, and return the command line."""
        copy_in(self.needed.copied, folder, here)
        for name, template in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(template.content(values))
            shutil.copymode(here(self.setting.folder / name), folder / name)
        (folder / (self.keys.output or _STDOUT)).parent.mkdir(parents=True, exist_ok=True)
        if self.setting.histories or self.keys.input_table:
            columns = _columns(values, ("t", *self.setting.histories))
            _write_table(folder / self.keys.table_of_inputs, columns)
        program, *arguments = [Template(word).filled(values) for word in self.keys.command]
        if (own := folder / program).is_file() and not os.path.isabs(program):
            own.chmod(own.stat().st_mode | 0o100)
            program = str(own)
        return [program, *arguments]

    def _answer(self, folder: Path, call: Call) -> Answer:
        output = folder / (self.keys.output or _STDOUT)
        if not output.is_file():
            message = f"It exited with status 0, but wrote no {self.keys.output}."
            raise ModelFailedError(Failure("malformed", message))
        return answer_from_table(output, self.keys.output or "its output", self.keys, call)

    def _kept(self, root: Path, name: str) -> str:
        if name not in self.kept and len(self.kept) >= _MOST_KEPT:
            return f"Its folder is not kept, as those of {_MOST_KEPT} earlier failures are."
        self.kept.add(name)
        usual, at_home = self.setting.failed_runs, not self.parcel or self.parcel.home.is_here()
        return keep(root, name, usual if at_home or usual.parent.is_dir() else None)

    def _run_name(self, call: Call) -> str:
        """The same for the same run, so that trying it again does not fill the disk."""
        digest = hashlib.sha256(repr(self.known.digests).encode() + call.instants.tobytes())
        for name, value in sorted(call.inputs.items()):
            digest.update(
                value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
            )
            digest.update(name.encode())
        title = re.sub(r"[^\w.-]", "_", self.name)[:60]
        return f"{title}-{call.realizations[0]}-{digest.hexdigest()[:8]}"


def _title(keys: CommandKeys, folder: Path) -> str:
    """The script, where an interpreter runs one."""
    program, *arguments = keys.command
    interpreted = INTERPRETER.fullmatch(Path(program).name)
    scripts = [word for word in arguments if interpreted and os.path.isfile(folder / word)]
    return Path(scripts[0] if scripts else program).name


def _is_fixed_file(path: str) -> bool:
    changing = path.startswith(("/dev/", "/proc/", "/sys/"))
    return not changing and os.path.isfile(path) and os.access(path, os.R_OK)


def _templates(keys: CommandKeys, setting: Setting) -> tuple[dict[str, Template], list[str]]:
    """By name; and the fields in them and in the command."""

    def fields(template: Template) -> list[str]:
        template.refuse_near_misses(setting.inputs)
        return [field for field, _ in template.fields()]

    templates, names = {}, []
    for name in map(os.path.normpath, keys.templates):
        with located(f"templates: {name}"):
            templates[name] = _template(setting.folder / name)
            names += fields(templates[name])
    with located("command"):
        return templates, names + [one for word in keys.command for one in fields(Template(word))]


def _refuse_clashes(
    keys: CommandKeys, setting: Setting, templates: list[str], copied: list[str]
) -> None:
    table = keys.table_of_inputs
    if setting.histories and (table in templates or (table in copied and not keys.input_table)):
        raise StudyError(
            f"the processes and measured inputs are written to {table}, which is also one of the "
            'model\'s files. Name their table with input_table = "NAME".'
        )
    if keys.stdin and os.path.normpath(keys.stdin) not in (*templates, *copied, table):
        raise StudyError(f"stdin: there is no file {keys.stdin!r} beside the study.")


def _template(path: Path) -> Template:
    try:
        if path.stat().st_size > _MOST_TEMPLATE_BYTES:
            raise StudyError("it is over the limit of 256 MiB. Move what is fixed to `files`.")
        return Template.of(path.read_bytes())
    except OSError as error:
        raise StudyError(f"cannot be read: {error.strerror}.") from None


def _columns(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Floats]:
    """A link may be a number or a vector, and is not given to the program that it comes from."""
    columns: dict[str, Floats] = {}
    for name in filter(values.__contains__, names):
        if (own := np.atleast_1d(values[name])).ndim == 1:
            columns[name] = own
        else:
            columns |= {f"{name}_{k + 1}": element for k, element in enumerate(own.T)}
    return columns


def _write_table(path: Path, columns: Mapping[str, Floats]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(values.tolist() for values in columns.values()), strict=True))
