"""A linked output that is a vector at each instant. Its elements become outputs of their own."""

from collections.abc import Mapping, Sequence
from typing import Any

from simcred.core.arrays import Floats
from simcred.errors import StudyError
from simcred.models.protocol import Answer, Form


def is_vector(
    name: str, values: Floats, shape: tuple[int, ...], vectorized: bool, linked: Sequence[str]
) -> bool:
    """Elsewhere than in a link, a further axis is far more likely a slip."""
    if vectorized:
        has_axis = values.ndim == 3
    else:
        at_one_instant = values.ndim == 1 and shape[1] == 1 and len(values) > 1
        has_axis = at_one_instant or (values.ndim == 2 and values.shape != shape)
    if not (has_axis and values.size):
        return False
    return any(name in (one, one.rstrip("0123456789").removesuffix("_")) for one in linked)


def with_elements(model: str, outputs: dict[str, Floats], state: Any) -> Answer:
    """`outputs` are over (realization, time), and vectors over (realization, time, element)."""
    vectors: Mapping[str, tuple[str, ...]] = {
        name: tuple(f"{name}_{k + 1}" for k in range(values.shape[2]))
        for name, values in outputs.items()
        if values.ndim == 3
    }
    if not vectors:
        return Answer(outputs, state)
    each = {name: values for name, values in outputs.items() if name not in vectors}
    for name, elements in vectors.items():
        for taken in set(elements) & set(outputs):
            raise StudyError(
                f"{model} returns {taken!r}, which also names an element of its vector {name!r}. "
                "Rename one."
            )
        each |= zip(elements, outputs[name].transpose(2, 0, 1), strict=True)
    return Answer(each, state, Form(vectors=vectors))
