"""The failures that a user is told about, without a traceback of ours."""

import difflib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

Warn = Callable[[str], None]

_SECRET_NAME = re.compile(
    r"SECRET|PASSW|TOKEN|CREDENTIAL|AUTH_STRING|CONNECTION_|_KEY(_ID)?$", re.I
)
_SHORTEST_SECRET = 8  # Hiding a shorter value, such as "1" or "true", would garble other text.


class StudyError(ValueError):
    """The study, its data or the way that it was called is wrong. Nothing was run."""


class RunError(RuntimeError):
    """The run failed: the model raised, a worker died, or the store could not be written."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Prefix a StudyError with the file or key that was being read."""
    try:
        yield
    except StudyError as error:
        raise StudyError(f"{where}: {error}") from None


@contextmanager
def needing(extra: str, purpose: str) -> Iterator[None]:
    """Around the imports of libraries that come with one of simcred's extras."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise StudyError(
            f"{purpose} needs the package {error.name}, which is not installed. In simcred's "
            f"folder, run: pip install '.[{extra}]'"
        ) from None


def redacted(text: str) -> str:
    """Others' text, such as a traceback, without the credentials that it might repeat."""
    secrets = [v for k, v in os.environ.items() if _SECRET_NAME.search(k)]
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return re.sub(r"(?<=://)[^\s/@]+:[^\s@]+@", "***@", text)


def listed(names: Iterable[object], most: int = 12) -> str:
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more if quoted else "none"


def choices(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to a wrong one."""
    by_folded = {option.casefold(): option for option in valid}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    offer = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"{offer}Choose from: {listed(by_folded.values())}."
