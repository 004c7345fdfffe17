"""Find the user-defined modules that a config names with `_target_`, and their source files."""

import ast
import sys
from collections.abc import Iterable, Iterator
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from psqrnn.utils.errors import is_user_file


def allow_imports(folders: Iterable[Path]) -> None:
    """Make modules in the user's config folders importable. Installed modules take precedence."""
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]


def sources(config: Any) -> list[Path]:
    """List the source files of the modules that `config` names, and of the user's modules that they import.

    Imports are read from the source, so the answer does not depend on what else has run.
    """
    found: dict[Path, None] = {}
    for target in targets(config):
        modules = (sys.modules.get(name) for name in _prefixes(target))
        for module in modules:
            if file := getattr(module, "__file__", None):
                _collect_sources(Path(file), getattr(module, "__package__", ""), found)
    return list(found)


def targets(config: Any) -> Iterator[str]:
    """Yield every `_target_` in a config."""
    if isinstance(config, dict):
        if "_target_" in config:
            yield config["_target_"]
        config = [config[key] for key in sorted(config)]
    for part in config if isinstance(config, list) else []:
        yield from targets(part)


def _prefixes(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


def _collect_sources(file: Path, package: str, found: dict[Path, None]) -> None:
    if file in found:
        return
    found[file] = None
    if not is_user_file(file):
        return
    root = file.parents[len(package.split(".")) if package else 0]
    for name in (prefix for imported in _imported_names(file, package) for prefix in _prefixes(imported)):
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
