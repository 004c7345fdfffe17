"""Identify what a study's fits were made from: hashes for resuming, library versions and git commits."""

import dis
import hashlib
import io
import pickle
import platform
import secrets
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import torch

from psqrnn import __version__
from psqrnn.models.base import Forecaster
from psqrnn.models.registry import is_registered
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError, is_user_file
from psqrnn.utils.source_files import source_files

# The libraries whose versions are recorded, if they are installed.
LIBRARIES = ("torch", "numpy", "pandas", "scipy", "scikit-learn", "hydra-core")
PEER_LIBRARIES = ("statsforecast", "lightgbm", "chronos-forecasting")
Sources = tuple[tuple[str, str], ...]  # the path and the SHA-256 of each of the user's Python files


class _Hasher(pickle.Pickler):
    """Serialises an object by value, so that equal objects in two processes give the same bytes."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=4)
        self.fast = True  # or the bytes would depend on which equal values are one object
        self.files: set[Path] = set()
        self.described: set[int] = set()

    def persistent_id(self, value: Any) -> Any:
        """Return a stand-in for each value whose pickle would vary, or would leave out its code."""
        if isinstance(value, Forecaster) and is_registered(type(value)):
            parts: list[Any] = list(value.modules())
            weights = [part.weights_stamp() for part in parts if hasattr(part, "weights_stamp")]
            return [value.name, value.settings(), str(value._placement.dtype), *weights]
        if isinstance(value, Trainer):
            defaults = asdict(Trainer())
            return {key: item for key, item in asdict(value).items() if item != defaults.get(key)}
        if isinstance(value, torch.Tensor):
            return [value.detach().cpu().numpy(), value.requires_grad]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        return self._describe_code(value) if isinstance(value, type | FunctionType) else None

    def _describe_code(self, code: type | FunctionType) -> list[Any]:
        """Name a class or function. If it is the user's, describe it and collect its source files.

        The files alone are not enough, since a notebook keeps running the code that it imported earlier.
        """
        description: list[Any] = [code.__module__, code.__qualname__]
        module = sys.modules.get(code.__module__)
        file = getattr(module, "__file__", None)
        if module is None or (file is None and code.__module__ == "__main__"):
            raise pickle.PicklingError("code that was typed into a notebook has no file to compare")
        if file is None or not is_user_file(file) or id(code) in self.described:
            return description
        self.described.add(id(code))
        self.files.update(source_files(module))
        if isinstance(code, type):  # one that was defined inside a function may hold that function's values
            return [*description, code.__bases__, _code_and_constants(vars(code).values())]
        closure = [cell.cell_contents for cell in code.__closure__ or ()]
        used = _code_and_constants(_globals_read(code.__code__, code.__globals__))
        return [*description, code.__code__, code.__defaults__, code.__kwdefaults__, closure, used]


def _code_and_constants(values: Iterable[Any]) -> list[Any]:
    """Keep the immutable data, and the user's functions and classes. A list or dict may be a mere log."""
    kept = []
    for value in values:
        if isinstance(value, property):
            value = value.fget
        elif isinstance(value, staticmethod | classmethod):
            value = value.__func__
        is_user_code = isinstance(value, type | FunctionType) and _is_user(sys.modules.get(value.__module__))
        if is_user_code or isinstance(value, str | int | float | tuple):
            kept.append(value)
    return kept


def _globals_read(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Yield the global values that a function reads but does not set, also from the user's other modules."""
    steps = list(dis.get_instructions(code))
    assigned = {step.argval for step in steps if step.opname == "STORE_GLOBAL"}
    for step in steps:
        if step.opname == "LOAD_GLOBAL" and step.argval not in assigned:
            yield (value := namespace.get(step.argval))
            if isinstance(value, ModuleType) and _is_user(value):
                yield from map(vars(value).get, code.co_names)
        elif isinstance(step.argval, CodeType):
            yield from _globals_read(step.argval, namespace)


def _is_user(module: ModuleType | None) -> bool:
    return is_user_file(getattr(module, "__file__", None) or "")


def hash_with_code(value: Any) -> tuple[str, set[Path]]:
    """Hash a value with the user's source files that it depends on, and return those files too.

    A value that cannot be compared between processes gets a random hash, so that its fits are never reused.
    """
    hasher = _Hasher(stream := io.BytesIO())
    try:
        hasher.dump(value)
    except Exception:
        return secrets.token_hex(), hasher.files
    return hash_bytes(
        [stream.getvalue(), *(file.read_bytes() for file in sorted(hasher.files))]
    ), hasher.files


def hash_sources(files: Iterable[Path]) -> Sources:
    return tuple((str(file), hashlib.sha256(file.read_bytes()).hexdigest()) for file in sorted(files))


@cache
def check_sources(sources: Sources) -> None:
    """Reject files that were edited while a job waited, as in a cluster's queue.

    One success is enough for a process, which keeps the code that it has imported.
    """
    for file, digest in hash_sources(Path(file) for file, _ in sources):
        if (file, digest) not in sources:
            raise PsqrnnError(f"{file} was edited after the study began; run the study again")


def hash_bytes(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


@cache
def versions() -> dict[str, str]:
    """Return the versions of Python and the libraries, and a hash of psqrnn's source, which may be edited."""
    source = hash_bytes(file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py")))
    found = {"psqrnn": __version__, "psqrnn_source": source[:12], "python": platform.python_version()}
    for name in (*LIBRARIES, *PEER_LIBRARIES):
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def git_commits(folders: Iterable[Path]) -> list[dict[str, Any]]:
    """Describe each git repository that holds one of the folders: its commit, and whether files differ."""
    repositories: dict[str, dict[str, Any]] = {}
    for folder in sorted(set(folders)):
        found = _git(folder, "rev-parse", "--show-toplevel", "HEAD")
        if len(found) == 2 and found[0] not in repositories:
            changes = _git(folder, "status", "--porcelain", "--untracked-files=no")
            repositories[found[0]] = {"repository": found[0], "commit": found[1], "modified": bool(changes)}
    return list(repositories.values())


def _git(folder: Path, *arguments: str) -> list[str]:
    """Return the lines that git prints; none if it fails or is not installed."""
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=30, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return []
    return done.stdout.splitlines()
