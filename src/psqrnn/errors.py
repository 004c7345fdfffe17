"""The one error and the one warning that the package raises on purpose."""

import errno
from collections.abc import Iterable
from difflib import get_close_matches


class PsqrnnError(ValueError):
    """Input that cannot be used. The message is one line: the cause, then the mend."""


class PsqrnnWarning(UserWarning):
    """The result stands, but rests on something the user should know."""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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
    """Any failure in one line, with the mend where one is known."""
    if isinstance(error, OSError):
        place = f": {error.filename}" if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return f"{error.strerror or error}{place}; " + (
            "free some space or choose another output_dir" if full else "check the path and its permissions"
        )
    if isinstance(error, MemoryError):
        return "out of memory; lower trainer.memory_mb, or use fewer units or a smaller network"
    return " ".join(
        (str(error) if isinstance(error, PsqrnnError) else f"{type(error).__name__}: {error}").split()
    )
