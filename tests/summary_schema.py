"""The summary's schema, closed so that a field which it does not name is an error."""

import json
from pathlib import Path

import jsonschema

import simcred


def _without_repeats(pairs):
    assert len(dict(pairs)) == len(pairs), "a key of the schema hides another"
    return dict(pairs)


SCHEMA = json.loads(
    (Path(simcred.__file__).parent / "store/summary.schema.json").read_text(),
    object_pairs_hook=_without_repeats,
)


def _closed(schema):
    if not isinstance(schema, dict):
        return schema
    inner = {key: _closed(value) for key, value in schema.items()}
    # Others extend the scores, and close them.
    if "properties" in schema and schema is not SCHEMA["$defs"]["scores"]:
        inner["unevaluatedProperties"] = False
    return inner


CLOSED_SCHEMA = jsonschema.Draft202012Validator(_closed(SCHEMA))
