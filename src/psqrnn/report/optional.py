"""Draw a figure so that a failure to draw it does not lose the fit."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from psqrnn.utils.errors import PsqrnnWarning, reason

Drawn = TypeVar("Drawn")


def optional_figure(name: str, draw: Callable[[], Drawn]) -> Drawn | None:
    """Return the result of `draw`, or None with a warning if it fails.

    Import Matplotlib inside `draw`, since a user's settings can break the import too.
    """
    try:
        return draw()
    except Exception as error:
        warnings.warn(f"{name} could not be drawn, and is left out: {reason(error)}", PsqrnnWarning, 2)
        return None
