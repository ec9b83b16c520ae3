"""Addresses in an object store, or anywhere else that fsspec reaches: for data and for results."""

import re
from collections.abc import Mapping
from typing import Any

from simcred.errors import StudyError, redacted

CREDENTIAL = (
    "this URL seems to hold a credential, which would end up in results and logs. Give it in the "
    "environment, as with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or in fsspec's "
    "configuration."
)
# A password, a token as the user's name, or a signed query. Any other ? is a glob's.
_HOLDS_CREDENTIAL = re.compile(r"://[^/@]*:[^@]*@|^https?://(?:[^/]*@|.*\?)|\?[^/]*=", re.I)
_VERSION_FIELDS = ("size", "mtime", "created", "ETag", "etag", "LastModified", "generation")


def path_or_url(written: str) -> str:
    """Only what is not a local path has :// in it afterwards."""
    given = re.sub(r"^(file|local)://", "", written)
    if re.match(r"(s3a?|gs|gcs|az|abfs):/[^/]", given):  # as pathlib would have left it
        return given.replace(":/", "://", 1)
    return given


def holds_credential(url: str) -> bool:
    return bool(_HOLDS_CREDENTIAL.search(url))


def confirm_reachable(url: str) -> None:
    """That it is of a kind which every process can open, with the packages installed."""
    import fsspec

    protocol, _, path = url.partition("://")
    if "::" in protocol or not path.strip("/"):
        raise StudyError("write a plain URL, such as s3://bucket/folder.")
    if protocol == "memory":
        raise StudyError("no other process could see it. Use a folder.")
    try:
        fsspec.get_filesystem_class(protocol)
    except (ImportError, ValueError) as error:
        remedy = " Run: pip install s3fs" if protocol.startswith("s3") else ""
        raise StudyError(f"{str(error).rstrip('.')}.{remedy}") from None


def file_system(url: str) -> tuple[Any, str]:
    """And the path in it. It remembers no listing, as the next scheduled run must see new files."""
    import fsspec

    if re.match("https?://", url):  # It keeps none unless asked, and takes no such option.
        return fsspec.filesystem("http"), url
    files, path = fsspec.url_to_fs(url, use_listings_cache=False)
    return files, path


def version(facts: Mapping[str, Any]) -> str:
    """Of a file in a listing. It changes whenever the file is written."""
    return repr([facts.get(field) for field in _VERSION_FIELDS])


def cause(error: Exception) -> str:
    """A backend's own words, fit to be shown."""
    words = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return redacted(words).rstrip(".")


def streaming(url: str) -> dict[str, int]:
    """The options for opening a file that is read once, from its start."""
    return {"block_size": 0} if re.match("https?://", url) else {}  # A server may have no ranges.


def unreachable(error: Exception) -> StudyError:
    why = "there was no answer" if isinstance(error, TimeoutError) else cause(error)
    return StudyError(f"cannot be reached: {why}. Check the address and your credentials.")
