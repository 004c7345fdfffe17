"""Find the user's source files that a module depends on, leaving out installed libraries."""

import ast
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

from psqrnn.utils.errors import is_user_file


def source_files(module: ModuleType | None) -> list[Path]:
    """List a module's source file, and those of the user's modules that it imports, directly or not.

    Imports are read from the source, so the answer does not depend on what else has run.
    """
    found: dict[Path, None] = {}
    if file := getattr(module, "__file__", None):
        _collect_sources(Path(file).absolute(), getattr(module, "__package__", None) or "", found)
    return list(found)


def dotted_prefixes(name: str) -> list[str]:
    """Return `a`, `a.b` and `a.b.c` for the name `a.b.c`."""
    parts = name.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


def _collect_sources(file: Path, package: str, found: dict[Path, None]) -> None:
    if file in found:
        return
    found[file] = None
    if not is_user_file(file):
        return
    root = file.parents[len(package.split(".")) if package else 0]
    for name in (
        prefix for imported in _imported_names(file, package) for prefix in dotted_prefixes(imported)
    ):
        for folder in (root, *map(Path, sys.path)):
            stem = folder.absolute().joinpath(*name.split("."))
            for path, its_package in (
                (stem / "__init__.py", name),
                (stem.with_suffix(".py"), name.rpartition(".")[0]),
            ):
                if is_user_file(path):
                    _collect_sources(path, its_package, found)


def _imported_names(file: Path, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(file.read_bytes(), str(file))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
