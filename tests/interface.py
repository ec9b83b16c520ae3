"""Everything that a user's program may rely on, a line for each."""

import inspect

import typer.main

import simcred
from simcred.cli import app
from simcred.study.keys import Keys
from simcred.study.schema import StudyKeys
from summary_schema import SCHEMA


def public_names():
    return sorted({*_python(), *_commands(), *_keys(), *_fields(SCHEMA, "summary")})


def _python():
    for name in simcred.__all__:
        own = getattr(simcred, name)
        members = {k: v for k, v in vars(own).items() if k[0] != "_"}
        for member, one in {name: own, **{f"{name}.{k}": getattr(own, k) for k in members}}.items():
            yield f"python {member}"
            if callable(one) and not name.endswith("Error"):
                for place, (key, kind) in enumerate(inspect.signature(one).parameters.items()):
                    by_place = f" at {place}" * (kind.kind is kind.POSITIONAL_OR_KEYWORD)
                    yield f"python {member}({key}{by_place})"


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"flag {name} {k}" for one in command.params for k in one.opts if k[0] == "-")


def _keys(base=Keys):
    """A table is known by its class, less the private ones' underscore."""
    assert issubclass(StudyKeys, Keys)
    for table in base.__subclasses__():
        name = table.__name__.strip("_").removesuffix("Keys").lower()
        yield from (f"key {name} {field.alias or k}" for k, field in table.model_fields.items())
        yield from _keys(table)


def _fields(schema, path):
    if not isinstance(schema, dict):
        return
    for name, own in schema.get("properties", {}).items():
        yield f"field {path} {name}"
        yield from _fields(own, f"{path}.{name}")
    for name, own in schema.get("$defs", {}).items():
        yield from _fields(own, name)
    inner = [schema.get("items"), schema.get("additionalProperties"), *schema.get("anyOf", ())]
    for own in inner:
        yield from _fields(own, path)
