"""The keys of each kind of model."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from simcred.study.keys import Function, Keys, Paths, Positive, Whole


class PythonModelKeys(Keys):
    planned = ("command", "couple", "ensemble", "fmu", "umbridge", "vectorized")

    python: Function
    pointwise: bool = False
    files: Paths = Field(default_factory=list)
    timeout: Positive | None = None
    retries: Annotated[Whole, Field(ge=0, le=100)] = 0


def _model_table(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {"python": given}


ModelKeys = Annotated[PythonModelKeys, BeforeValidator(_model_table)]
