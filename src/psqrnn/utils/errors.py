"""The one error and the one warning that the package raises on purpose."""

import errno
import os
import re
import shlex
import sys
import sysconfig
import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

# How PyTorch's allocators fail, on a GPU and on the CPU. Both raise a RuntimeError.
ALLOCATION = re.compile(r"out of memory|can't allocate memory|not enough memory|bad_alloc|_ALLOC_FAILED")


class PsqrnnError(ValueError):
    """Input that cannot be used. The message is one line: the cause, then the mend."""


class PsqrnnWarning(UserWarning):
    """The result stands, but rests on something the user should know."""


class NotedWarning(PsqrnnWarning):
    """One that is also among a forecast's notes, which the command line prints."""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shell_word(word: str) -> str:
    """A word of a command, quoted for the user's shell. Letters of any script need no quotes."""
    windows = sys.platform == "win32" and "MSYSTEM" not in os.environ  # Git Bash sets that
    if re.fullmatch(r"[\w+=:./\\-]+" if windows else r"[\w+=:,./@%-]+", word):
        return word
    if not windows:
        return shlex.quote(word)
    # A doubled quote, unlike an escaped one, keeps cmd.exe from reading the rest as its own & and |.
    return '"' + re.sub(r'(\\*)("|\Z)', lambda found: found[1] * 2 + found[2] * 2, word) + '"'


def unknown(kind: str, name: object, known: Iterable[object]) -> PsqrnnError:
    """The error for a name that is not among the known ones."""
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    if "," in str(name) and all(part.strip().casefold() in folded for part in str(name).split(",")):
        return PsqrnnError(f"unknown {kind} '{name}'; write several as a list, [{name}]")
    near = get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" (did you mean '{folded[near[0]]}'?)" if near else ""
    mend = f"choose from: {listing(names, 30)}" if names else "there are none to choose from, so leave it out"
    return PsqrnnError(f"unknown {kind} '{name}'{hint}; {mend}")


def reason(error: BaseException) -> str:
    """Any failure in one line, with the mend where one is known, and its place if the user's code has one."""
    if out_of_memory(error):
        return "out of memory; lower trainer.memory_mb, or use fewer units or a smaller network"
    text = str(error) if isinstance(error, PsqrnnError) else f"{type(error).__name__}: {error}"
    full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    if not full and (place := users_line(error)):
        text = text if place in text else f"{text} (at {place})"
    elif isinstance(error, OSError):
        mend = (
            "free some space or choose another output_dir" if full else "check the path and its permissions"
        )
        return f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}; {mend}"
    return " ".join(text.split())


def out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError) and bool(ALLOCATION.search(str(error)))
    )


def users_line(error: BaseException) -> str | None:
    """The innermost line of the user's own code that `error`, or its cause, passed through."""
    if error.__cause__ is not None and (place := users_line(error.__cause__)):
        return place
    if isinstance(error, SyntaxError) and error.filename and is_users(error.filename):
        return f"{error.filename}, line {error.lineno}: {(error.text or '').strip()}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_users(frame.filename)]
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {frames[-1].line}" if frames else None


def is_users(file: str | Path) -> bool:
    """Whether a source file belongs neither to this package, nor to Python, nor to an installed library."""
    path = Path(file)
    homes = (Path(__file__).parents[1], Path(sysconfig.get_path("stdlib")))
    installed = {"site-packages", "dist-packages"} & set(path.parts) or any(map(path.is_relative_to, homes))
    return not installed and path.suffix == ".py" and path.is_file()
