"""The local files that Python source could import, found without running it."""

import ast
import os
from collections.abc import Iterable, Iterator
from pathlib import Path


def local_imports(script: Path) -> list[Path]:
    """The files beside a Python script that it could import."""
    sources = {str(script): script.read_bytes()}
    follow_imports(sources, [script.parent])
    return [Path(file) for file in sources if file != str(script)]


def follow_imports(sources: dict[str, bytes], folders: list[Path]) -> tuple[set[str], set[str]]:
    """Add to the sources every local file that they could import, even in a branch that the
    trial did not take. Returns the other packages that they import, and their strings.
    """
    packages, literals = set(), set()
    waiting = list(sources)
    while waiting:
        file = waiting.pop()
        try:
            nodes = list(ast.walk(ast.parse(sources[file])))
        except (SyntaxError, ValueError):
            continue
        literals |= {
            n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)
        }
        for level, parts in _imports(nodes):
            found = _local_files(parts, Path(file).parents[level - 1 : level] if level else folders)
            if not found and not level:
                packages.add(parts[0])
            for path in found:
                if str(path) not in sources:
                    sources[str(path)] = path.read_bytes()
                    waiting.append(str(path))
    return packages, literals


def _imports(nodes: Iterable[ast.AST]) -> Iterator[tuple[int, list[str]]]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from ((0, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = node.module.split(".") if node.module else []
            yield from ((node.level, [*package, alias.name]) for alias in node.names)


def _local_files(parts: list[str], folders: Iterable[Path]) -> list[Path]:
    if parts[0] == "simcred":
        return []
    stems = [f.joinpath(*parts[: depth + 1]) for f in folders for depth in range(len(parts))]
    files = [file for stem in stems for file in (Path(f"{stem}.py"), stem / "__init__.py")]
    return list(filter(os.path.isfile, files))
