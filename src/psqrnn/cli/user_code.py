"""Find the user-defined modules that a config names with `_target_`, and their source files."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from psqrnn.utils.source_files import dotted_prefixes, source_files


def allow_imports(folders: Iterable[Path]) -> None:
    """Make modules in the user's config folders importable. Installed modules take precedence."""
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]


def sources(config: Any) -> list[Path]:
    """List the source files of the modules that `config` names, and of user modules that they import."""
    modules = (sys.modules.get(name) for target in targets(config) for name in dotted_prefixes(target))
    return list(dict.fromkeys(file for module in modules for file in source_files(module)))


def targets(config: Any) -> Iterator[str]:
    """Yield every `_target_` in a config."""
    if isinstance(config, dict):
        if "_target_" in config:
            yield config["_target_"]
        config = [config[key] for key in sorted(config)]
    for part in config if isinstance(config, list) else []:
        yield from targets(part)
