"""Define `Record`, a fitted model's metadata: its labels, sizes, notes and tables, but not its arrays."""

from dataclasses import dataclass, field
from typing import Any

from psqrnn.utils.notes import Note, as_note


@dataclass
class Record:
    """Plain data, saved as JSON under these names. A family of models adds its own fields.

    A field that a later release adds needs a default under which older files forecast as they did.
    """

    units: list[str] = field(default_factory=list)  # the series' names; empty until the model is fitted
    drivers: list[str] = field(default_factory=list)  # the exogenous variables' names
    horizon: int = 0
    drivers_known: bool = False  # nothing reads it, but saved files hold it
    history: str = ""  # a hash of the training data
    notes: list[Note] = field(default_factory=list)
    tables: dict[str, dict[str, list]] = field(default_factory=dict)
    chosen: dict[str, list] = field(default_factory=dict)  # the settings that a grid search selected
    trainer: dict[str, Any] = field(default_factory=dict)  # the trainer's settings, used for refits
    dtype: str = "torch.float64"  # the model's precision when its state was saved

    def __post_init__(self) -> None:
        self.notes = list(map(as_note, self.notes))

    def as_dict(self) -> dict[str, Any]:
        """Return the constructor's arguments, ready for JSON."""
        return vars(self) | {"notes": [as_note(note).as_dict() for note in self.notes]}
