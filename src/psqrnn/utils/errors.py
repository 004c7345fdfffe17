"""The package's error and warning classes, and helpers that word their messages."""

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

# The text of the RuntimeError that PyTorch raises when memory runs out, on a GPU or on the CPU.
ALLOCATION_FAILURE = re.compile(
    r"out of memory|can't allocate memory|not enough memory|bad_alloc|_ALLOC_FAILED"
)


class PsqrnnError(ValueError):
    """Input that cannot be used. The message says in one line what is wrong and how to fix it."""


class PsqrnnWarning(UserWarning):
    """A result was produced, but the user should know of something that may affect it."""


class NotedWarning(PsqrnnWarning):
    """A warning that is also recorded as a `Note`."""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_number(value: float, digits: int = 6) -> str:
    """Round a number for a message or a table, to `digits` significant figures or to a whole number."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def shell_quote(word: str) -> str:
    """Quote a command-line argument for the user's shell. Letters of any script need no quotes."""
    windows = sys.platform == "win32" and "MSYSTEM" not in os.environ  # Git Bash sets that
    if re.fullmatch(r"[\w+=:./\\-]+" if windows else r"[\w+=:,./@%-]+", word):
        return word
    if not windows:
        return shlex.quote(word)
    # A doubled quote, unlike an escaped one, keeps cmd.exe from reading the rest as its own & and |.
    return '"' + re.sub(r'(\\*)("|\Z)', lambda found: found[1] * 2 + found[2] * 2, word) + '"'


def unknown(kind: str, name: object, known: Iterable[object]) -> PsqrnnError:
    """Build the error for an unknown name, suggesting the closest known one."""
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    if "," in str(name) and all(part.strip().casefold() in folded for part in str(name).split(",")):
        return PsqrnnError(f"unknown {kind} '{name}'; write several as a list, [{name}]")
    near = get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" (did you mean '{folded[near[0]]}'?)" if near else ""
    fix = f"choose from: {listing(names, 30)}" if names else "there are none to choose from, so leave it out"
    return PsqrnnError(f"unknown {kind} '{name}'{hint}; {fix}")


def reason(error: BaseException) -> str:
    """Describe any error in one line, with its fix if one is known, and its line if it is in user code."""
    if out_of_memory(error):
        return "out of memory; lower trainer.memory_mb, or use fewer units or a smaller network"
    text = str(error) if isinstance(error, PsqrnnError) else f"{type(error).__name__}: {error}"
    full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    if not full and (place := user_code_line(error)):
        text = text if place in text else f"{text} (at {place})"
    elif isinstance(error, OSError):
        fix = "free some space or choose another output_dir" if full else "check the path and its permissions"
        return f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}; {fix}"
    return " ".join(text.split())


def out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError) and bool(ALLOCATION_FAILURE.search(str(error)))
    )


def user_code_line(error: BaseException) -> str | None:
    """Find the innermost line of user code that `error`, or its cause, passed through."""
    if error.__cause__ is not None and (place := user_code_line(error.__cause__)):
        return place
    if isinstance(error, SyntaxError) and error.filename and is_user_file(error.filename):
        return f"{error.filename}, line {error.lineno}: {(error.text or '').strip()}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_user_file(frame.filename)]
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {frames[-1].line}" if frames else None


def is_user_file(file: str | Path) -> bool:
    """Whether a source file belongs neither to this package, nor to Python, nor to an installed library."""
    path = Path(file)
    library_folders = (Path(__file__).parents[1], Path(sysconfig.get_path("stdlib")))
    installed = {"site-packages", "dist-packages"} & set(path.parts) or any(
        map(path.is_relative_to, library_folders)
    )
    return not installed and path.suffix == ".py" and path.is_file()
