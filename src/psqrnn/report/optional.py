"""Figures that a result can do without."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from psqrnn.utils.errors import PsqrnnWarning, reason

Drawn = TypeVar("Drawn")


def optional_figure(name: str, draw: Callable[[], Drawn]) -> Drawn | None:
    """What `draw` returns; None, with a warning, if it fails. No fit is lost for want of a picture.

    Import Matplotlib inside `draw`, since a user's settings can break the import too.
    """
    try:
        return draw()
    except Exception as error:
        warnings.warn(f"{name} could not be drawn, and is left out: {reason(error)}", PsqrnnWarning, 2)
        return None
