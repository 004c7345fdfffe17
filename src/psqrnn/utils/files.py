"""Write files and folders atomically, so that they appear complete or not at all."""

import errno
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from psqrnn.utils.errors import PsqrnnError

MARKER = ".psqrnn"  # lists the files that psqrnn wrote in a folder; `overwrite` may remove only those
CACHE_FILES = re.compile(r"\.DS_Store|\._.+|Thumbs\.db|desktop\.ini|\.directory")  # left by file managers


def new_folder_name(label: str) -> Path:
    """Return a unique name for a new folder under outputs/."""
    return Path("outputs") / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{label}_{secrets.token_hex(2)}"


def check_free(path: Path, overwrite: bool = False) -> None:
    """Raise an error if `new_folder` could not write to `path`. It is cheap, so call it before long work."""
    check_empty(path, overwrite)
    if path.exists() and (os.path.ismount(path.resolve()) or not _writable(path.resolve().parent)):
        raise PsqrnnError(  # the finished folder is made beside it, and then takes its name
            f"cannot replace {path} from the folder above it; name a new folder inside it, "
            f"as in output_dir={path / 'run'}"
        )


def check_empty(path: Path, overwrite: bool = False) -> None:
    """Raise an error if a folder cannot be created or written in, or holds files that must be kept."""
    while True:  # check again if another process replaces the folder during the check
        before = _inode(path)
        try:
            return _check_contents(path, overwrite)
        except (PsqrnnError, FileNotFoundError):
            if _inode(path) == before:
                raise


def _inode(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_ino
    return None


def _check_contents(path: Path, overwrite: bool) -> None:
    nearest = next(folder for folder in (path.resolve(), *path.resolve().parents) if folder.exists())
    if not path.is_file() and not _writable(nearest):
        raise PsqrnnError(f"cannot write {path}: {nearest} is no writable folder; choose another output_dir")
    if not path.exists():
        return
    if not path.is_dir():
        raise PsqrnnError(f"{path} is a file; name a folder in output_dir")
    if Path.cwd().is_relative_to(path.resolve()):
        raise PsqrnnError(f"{path} holds the working directory; name a new folder in output_dir")
    written = (path / MARKER).read_text(encoding="utf-8").splitlines() if (path / MARKER).is_file() else []
    if written and not overwrite:
        raise PsqrnnError(f"{path} holds a finished result; choose another output_dir, or add overwrite=true")
    if foreign := next((name for name in _contents(path) if name not in written), None):
        raise PsqrnnError(f"{path} holds {foreign}, which psqrnn did not write; choose another output_dir")


@contextmanager
def new_folder(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a hidden folder to fill, and rename it to `path` if the block ends without an error.

    If two runs write to one path, the later one wins with `overwrite`, and gets an error without it.
    """
    check_free(path, overwrite)
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial, old = _temporary_path(path, "partial"), _temporary_path(path, "old")
    partial.mkdir()
    try:
        yield partial
        (partial / MARKER).write_text("\n".join([MARKER, *_contents(partial)]), encoding="utf-8")
        for name in _contents(partial):
            _flush(partial / name)
        _publish(partial, path, old, overwrite)
    finally:
        if partial.exists() and old.exists() and not path.exists():
            old.rename(path)
        for leftover in (partial, old):
            shutil.rmtree(leftover, ignore_errors=True)


def _publish(partial: Path, path: Path, old: Path, overwrite: bool) -> None:
    """Rename `partial` to `path`, after moving any folder there to `old`."""
    while True:
        existed = path.exists()
        check_free(path, overwrite)
        if existed and (overwrite or not (path / MARKER).exists()):
            shutil.rmtree(old, ignore_errors=True)
            with suppress(FileNotFoundError):  # another run has just moved it
                path.rename(old)
        try:
            partial.rename(path)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):  # which mean that another run came first
                raise


def write_file(path: Path, content: str | bytes) -> None:
    """Write a file atomically. Any earlier version stays until the new one is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = _temporary_path(path, "partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        _flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    write_file(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def exists(name: str) -> bool:
    """Whether text names an existing file or folder. Text that is not a valid path gives False."""
    try:
        return Path(name).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def _writable(folder: Path) -> bool:
    return folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)


def _temporary_path(path: Path, state: str) -> Path:
    return path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.{state}")


def _contents(folder: Path) -> Iterator[str]:
    files = (item for item in folder.rglob("*") if not item.is_dir() and not CACHE_FILES.fullmatch(item.name))
    return (item.relative_to(folder).as_posix() for item in files)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
