"""From a path or a URL to a local file that is not packed."""

import bz2
import gzip
import lzma
import os
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from simcred.errors import StudyError, listed
from simcred.study import urls
from simcred.study.formats import recognition
from simcred.study.formats.limits import confirm_size, confirm_unpacked, damaged
from simcred.study.formats.recognition import Format

_BLOCK = 2**22
_MOST_LAYERS = 3
_PACKING_FAULTS = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError)


class Source:
    """Any temporary copy lasts as long as this does."""

    def __init__(self, file: Path | str) -> None:
        self.packings: list[str] = []
        try:
            self.path = self._fetched(file) if "://" in str(file) else Path(file).absolute()
            self.format = self._unpack()
        except _PACKING_FAULTS as error:
            raise damaged(urls.cause(error)) from None
        except (RuntimeError, zipfile.LargeZipFile) as error:  # a password, or a rare method
            raise StudyError(f"cannot be unpacked: {error}. Unpack it yourself.") from None
        except OSError as error:
            if error.errno is None:  # as gzip and bz2 report a fault
                raise damaged(urls.cause(error)) from None
            raise StudyError(f"cannot be read: {urls.cause(error)}.") from None

    def _unpack(self) -> Format:
        if not self.path.is_file():  # Reading a pipe could last for ever.
            self.path.stat()
            raise StudyError("this is not a file.")
        packed = self.path.stat().st_size
        while (form := recognition.recognised(self.path)) in recognition.PACKINGS:
            self.packings.append(form.name)
            if len(self.packings) > _MOST_LAYERS:
                raise StudyError("it is packed again and again. Unpack it yourself.")
            with _unpacking(self.path, form, packed) as stream:
                self.path = self._copied(stream, lambda size: confirm_unpacked(size, packed))
        confirm_size(self.path.stat().st_size, form.most_bytes)
        return form

    def _fetched(self, url: Path | str) -> Path:
        try:
            files, path = urls.file_system(str(url))
            declared = files.size(path) or 0
            with files.open(path, "rb", **urls.streaming(str(url))) as stream:
                copy = self._copied(stream, lambda _: None, declared)
        except StudyError:
            raise
        except Exception as error:  # Each backend has errors of its own.
            raise urls.unreachable(error) from None
        if copy.stat().st_size < declared:
            raise StudyError("only a part of it arrived. Run again.")
        return copy

    def _copied(
        self, stream: IO[bytes] | BufferedIOBase, confirm: Callable[[int], None], declared: int = 0
    ) -> Path:
        handle, name = tempfile.mkstemp(prefix="simcred-data-")
        weakref.finalize(self, _remove, name, os.getpid())
        with open(handle, "wb") as copy:
            block = stream.read(_BLOCK)
            most = recognition.by_head(block[: recognition.HEAD_BYTES]).most_bytes
            while block:
                confirm(size := copy.tell() + len(block))
                confirm_size(max(size, declared), most)
                copy.write(block)
                block = stream.read(_BLOCK)
        return Path(name)


def _remove(name: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork, which would take it from its parent
        with suppress(OSError):
            os.remove(name)


@contextmanager
def _unpacking(path: Path, form: Format, packed: int) -> Iterator[IO[bytes] | BufferedIOBase]:
    if form is not recognition.ZIP:
        opener = {"gzip": gzip.GzipFile, "bzip2": bz2.BZ2File, "xz": lzma.LZMAFile}[form.name]
        with opener(path) as stream:
            yield stream
        return
    with zipfile.ZipFile(path) as archive:
        members = [
            member
            for member in archive.infolist()
            if not (member.filename.endswith("/") or PurePosixPath(member.filename).name[:1] == ".")
        ]
        if len(members) != 1:
            raise StudyError(
                "a zip archive must hold one file, but this has "
                f"{listed(member.filename for member in members)}. Unpack it, and name its files."
            )
        confirm_unpacked(members[0].file_size, packed)
        if members[0].flag_bits & 1:
            raise StudyError("it has a password. Unpack it yourself.")
        with archive.open(members[0]) as stream:
            yield stream
