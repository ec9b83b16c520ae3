"""A user's function, loaded the same way here and on every worker.

It runs as a script in the study's folder would. Its local modules are its own: they are compiled
from source, and are in `sys.modules` only while it runs, so two studies' `helper.py` never mix
and an edited file is never served from memory or from stale bytecode.
"""

import importlib
import importlib.util
import os
import pickle
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from simcred.errors import RunError, StudyError, choices
from simcred.models.locality import is_local, local_modules

_ONE_AT_A_TIME = threading.RLock()  # The working directory and sys.path belong to the process.
_INSTALLED = ""  # stands for the installed packages' folders in a search path


@dataclass(frozen=True)
class Code:
    name: str  # what messages call it
    reference: str | bytes  # "file.py:function", "package.module:function" or a pickled callable
    folder: Path
    search_path: tuple[str, ...]
    # Filled as files are imported, and sent to the workers: an edit during a run changes nothing.
    sources: dict[str, bytes] = field(default_factory=dict, compare=False)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, function: str | Callable[..., Any], folder: Path) -> "Code":
        # Installed packages are wherever the process that runs it has them.
        search_path = [str(folder)]
        for entry in map(os.path.abspath, sys.path):
            search_path.append(entry if _is_users(entry) else _INSTALLED)
        search_path = list(dict.fromkeys(search_path))
        if isinstance(function, str):
            return cls(function, os.path.expanduser(function), folder, tuple(search_path))
        inner = getattr(function, "func", function)  # a functools.partial has no name
        name = getattr(inner, "__name__", type(inner).__name__)
        return cls(name, _pickled(function, name), folder, tuple(search_path))

    def moved(self, here: Callable[[str | Path], str]) -> "Code":
        """The same code, with each of its files at another path."""
        reference = self.reference
        if isinstance(reference, str):
            where, _, function = reference.rpartition(":")
            if where.endswith(".py"):
                reference = f"{here(self._path_of(where))}:{function}"
        return replace(
            self,
            reference=reference,
            folder=Path(here(self.folder)),
            search_path=tuple(path and here(path) for path in self.search_path),
            sources={here(path): source for path, source in self.sources.items()},
        )

    @contextmanager
    def active(self) -> Iterator[Callable[..., Any]]:
        with _ONE_AT_A_TIME, chdir(self.folder), (namespace := _namespace(self)).entered():
            if namespace.function is None:
                try:
                    namespace.function = self._load()
                except _NotFoundError as error:
                    raise StudyError(str(error)) from None
                except (Exception, SystemExit) as error:
                    raise RunError(
                        f"{self.name} could not be loaded.\n\n{own_traceback(error)}"
                    ) from None
            yield namespace.function

    def import_folders(self) -> list[str]:
        """Where its imports are looked for, with the folders that it added itself."""
        return _namespace(self).path

    def _load(self) -> Callable[..., Any]:
        found: Any
        if isinstance(self.reference, bytes):
            found = pickle.loads(self.reference)
        else:
            where, _, attributes = self.reference.rpartition(":")
            found = self._from_file(where) if where.endswith(".py") else _from_package(where)
            for attribute in attributes.split("."):
                if not hasattr(found, attribute):
                    functions = [k for k, v in vars(found).items() if callable(v) and k[0] != "_"]
                    raise _NotFoundError(
                        f"{where} has no {attribute!r}. {choices(attribute, functions)}"
                    )
                found = getattr(found, attribute)
        if not callable(found):
            raise _NotFoundError(f"{self.name} is a {type(found).__name__}, not a function.")
        return found  # type: ignore[no-any-return]

    def _path_of(self, written: str) -> Path:
        return Path(os.path.abspath(self.folder / written))

    def _from_file(self, written: str) -> ModuleType:
        path = self._path_of(written)
        if str(path) not in self.sources and not path.is_file():
            raise _NotFoundError(
                f"there is no file {written!r}. Paths are relative to {self.folder}."
            )
        sys.path.insert(0, str(path.parent))
        taken = path.stem in sys.modules or path.stem in sys.stdlib_module_names
        name = (f"_study_{path.stem}" if taken else path.stem).replace(".", "_")
        loader = _SourceLoader(name, str(path), self.sources)
        spec = importlib.util.spec_from_file_location(name, path, loader=loader)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
        return module


def own_traceback(error: BaseException) -> str:
    """The traceback of the user's code, without our frames that called it or that it called."""
    report = traceback.TracebackException.from_exception(error)
    package = os.path.dirname(os.path.dirname(__file__))
    ours = [os.path.join(package, layer) for layer in ("models", "core")]
    report.stack[:] = [
        frame
        for frame in report.stack
        if not frame.filename.startswith((*ours, "<frozen importlib", *importlib.__path__))
    ]
    return "".join(report.format()).rstrip()


def _is_users(entry: str) -> bool:
    return os.path.isdir(entry) and is_local(entry)


class _NotFoundError(Exception):
    """The study names something that is not there, as opposed to code that fails."""


def _from_package(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise _NotFoundError(f"{name!r} is neither a file that ends in .py nor a module's name.")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise _NotFoundError(
                f"there is no module {name!r}, installed or beside the study."
            ) from None
        raise


def _pickled(function: Callable[..., Any], name: str) -> bytes:
    """By value where possible, so that what runs is the object given, not its file as it is now."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [
        module
        for key, module in local_modules().items()
        if key not in registered and isinstance(module, ModuleType) and module.__name__ == key
    ]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):
            return bytes(cloudpickle.dumps(function))
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise StudyError(
            f"{name} cannot be sent to the workers: {error}. Create that inside the function."
        ) from None


class _SourceLoader(SourceFileLoader):
    def __init__(self, name: str, path: str, sources: dict[str, bytes]) -> None:
        super().__init__(name, path)
        self._sources = sources

    def get_code(self, fullname: str) -> CodeType:
        if self.path not in self._sources:
            self._sources[self.path] = self.get_data(self.path)
        return compile(self._sources[self.path], self.path, "exec", dont_inherit=True)


class _Namespace:
    """One Code's imports in this process. While entered, it is also the finder of local modules."""

    def __init__(self, code: Code) -> None:
        self.function: Callable[..., Any] | None = None
        installed = [entry for entry in sys.path if entry and not _is_users(entry)]
        self.path = [one for entry in code.search_path for one in ([entry] if entry else installed)]
        self._sources = code.sources
        self._modules: Mapping[str, Any] = {}
        self._hidden = list(local_modules())
        importlib.invalidate_caches()

    @contextmanager
    def entered(self) -> Iterator[None]:
        outer = {name: sys.modules.pop(name) for name in self._hidden if name in sys.modules}
        outer_path, sys.path = sys.path, self.path
        sys.modules.update(self._modules)
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
        count = len(sys.modules)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            if len(sys.modules) != count:
                self._modules = local_modules()
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(outer)
            self.path, sys.path = sys.path, outer_path

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec and spec.origin and spec.origin.endswith(".py") and is_local(spec.origin):
            spec.loader = _SourceLoader(name, spec.origin, self._sources)
        return spec


@lru_cache(maxsize=64)
def _namespace(code: Code) -> _Namespace:
    return _Namespace(code)
