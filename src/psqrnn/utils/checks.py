"""Validate settings. Each check returns a plain Python value, or raises an error that names the setting."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from psqrnn.utils import limits
from psqrnn.utils.errors import PsqrnnError, unknown


def whole(name: str, value: Any, low: int = 1, high: int = 10**9) -> int:
    """Validate an integer from `low` to `high`."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise PsqrnnError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    value = _scalar(value)
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not real or not low <= value <= high:
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise PsqrnnError(f"{name} must be a number {span}, not {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value := _scalar(value), bool):
        raise PsqrnnError(f"{name} must be true or false, not {value!r}")
    return value


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise unknown(name, value, options)
    return str(value)


def several(value: Any) -> list[Any]:
    """Return the value as a list. A single value becomes a list of one."""
    value = _scalar(value)
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | dict) else [value]


def layers(name: str, value: Any) -> list[int]:
    """Validate the widths of a network's hidden layers."""
    widths = [whole(f"each of {name}", width, 1, limits.MAX_WIDTH) for width in several(value)]
    whole(f"the number of layers in {name}", len(widths), 0, limits.MAX_DEPTH)
    return widths


def levels(name: str, value: Any) -> list[float]:
    """Validate and sort quantile levels. A count K stands for the K midpoints (k - 1/2) / K."""
    if isinstance(_scalar(value), Integral):
        count = whole(name, value, 1, limits.MAX_QUANTILES)
        return [round((k + 0.5) / count, 12) for k in range(count)]
    taus = sorted({number(f"each of {name}", tau, 0, 1) for tau in several(value)})
    whole(f"the number of levels in {name}", len(taus), 1, limits.MAX_QUANTILES)
    if taus[0] == 0 or taus[-1] == 1:
        raise PsqrnnError(f"{name} must lie strictly between 0 and 1, as in [0.1,0.5,0.9]")
    return taus


def _scalar(value: Any) -> Any:
    """Convert a NumPy or PyTorch scalar to a Python one, and leave other values unchanged."""
    return value.item() if getattr(value, "ndim", None) == 0 else value
