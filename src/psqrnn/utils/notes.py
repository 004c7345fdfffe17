"""Notes tell the user what was decided or noticed while reading data or fitting a model."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

import yaml

from psqrnn.utils.errors import NotedWarning

Level = Literal["info", "warning"]


class Note(str):
    """A sentence for the user that programs can also inspect.

    The string is the message and then the fix, after "Warning: " if the note is a warning. Its wording may
    change between releases, so test `code` or `level` instead.

    Attributes:
        code: The kind of note, in snake case, such as "stops_at_zero".
        message: What happened, without a closing full stop.
        fix: What the user can do about it; empty if there is nothing to do.
        level: "warning" if the result may be wrong, and otherwise "info".
        settings: The `dataset` settings that would apply the fix, if there are any.

    Example:
        >>> note = Note("zero_values", "Hainan has zeros", "leave unknown years empty", level="warning")
        >>> print(note)
        Warning: Hainan has zeros; leave unknown years empty.
        >>> note.code, note.level
        ('zero_values', 'warning')
    """

    code: str
    message: str
    fix: str
    level: Level
    settings: dict[str, Any]

    def __new__(
        cls,
        code: str,
        message: str,
        fix: str = "",
        level: Level = "info",
        settings: Mapping[str, Any] | None = None,
    ) -> Self:
        prefix = "Warning: " if level == "warning" else ""
        note = super().__new__(cls, prefix + _sentence(message, fix))
        note.code, note.message, note.fix, note.level = code, message, fix, level
        note.settings = dict(settings or {})
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, self.message, self.fix, self.level, self.settings

    @classmethod
    def warning(
        cls, code: str, message: str, fix: str = "", settings: Mapping[str, Any] | None = None
    ) -> Self:
        """Make a note that warns that the result may be wrong."""
        return cls(code, message, fix, "warning", settings)

    @property
    def is_warning(self) -> bool:
        return self.level == "warning"

    @property
    def text(self) -> str:
        """The message and the fix, without the word "Warning"."""
        return _sentence(self.message, self.fix)

    def as_dict(self) -> dict[str, Any]:
        """The constructor's arguments, as plain data."""
        return dict(vars(self))

    def replaced(self, **changes: Any) -> Self:
        """A copy with some attributes changed. String methods would return a plain `str`."""
        return type(self)(**self.as_dict() | changes)


def as_note(note: str | Mapping[str, Any]) -> Note:
    """Convert plain text, or the result of `Note.as_dict()`, to a `Note`.

    Plain text comes from a user's own code, or from a model saved in format 1 or 2. There a leading
    "Warning: " is the only mark of a warning.
    """
    if isinstance(note, Note):
        return note
    if isinstance(note, Mapping):
        return Note(**note)
    message = note.removeprefix("Warning: ")
    return Note("other", message.removesuffix("."), level="info" if message == note else "warning")


def issue_warnings(notes: Iterable[Note], stacklevel: int = 3) -> None:
    """Pass the warnings among `notes` to Python's `warnings` module."""
    for note in notes:
        if note.is_warning:
            warnings.warn(note.text, NotedWarning, stacklevel=stacklevel)


def _sentence(message: str, fix: str) -> str:
    return f"{message}; {fix}." if fix else f"{message}."


# PyYAML, unlike json, does not write a subclass of str as a string unless it is told to.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_representer(Note, lambda dumper, note: dumper.represent_str(str(note)))
