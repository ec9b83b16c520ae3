"""A job's key that holds for all outputs, or differs between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import PlainValidator

from simcred.errors import located

Value = TypeVar("Value")


@dataclass(frozen=True)
class ByOutput(Generic[Value]):
    """One value for all outputs, or a table by `output` or by `site.output`."""

    default: Value
    named: Mapping[str, Value] = field(default_factory=dict)

    def of(self, site: str, output: str) -> Value:
        return self.named.get(f"{site}.{output}", self.named.get(output, self.default))


def by_output(
    read: Callable[[Any], Value], is_one: Callable[[Mapping[str, Any]], bool], default: Value
) -> PlainValidator:
    """`is_one` tells a single value that is written as a table from a table of values."""

    def entries(table: Mapping[str, Any], prefix: str) -> dict[str, Value]:
        named: dict[str, Value] = {}
        for name, given in table.items():
            with located(name):
                # TOML reads lab.y = 0.1 as a table within a table.
                if isinstance(given, Mapping) and given and not is_one(given) and not prefix:
                    named |= entries(given, f"{name}.")
                else:
                    named[f"{prefix}{name}"] = read(given)
        return named

    def validated(given: Any) -> ByOutput[Value]:
        if isinstance(given, Mapping) and not is_one(given):
            return ByOutput(default, entries(given, ""))
        return ByOutput(read(given))

    return PlainValidator(validated)
