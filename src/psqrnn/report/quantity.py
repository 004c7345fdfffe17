"""Numbers as a reader wants them: with their unit of measure, and rounded alike where they are compared."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from psqrnn.report.tables import show

NAMELESS = ("value", "obs_value", "total", "y")


class Quantity(NamedTuple):
    """What is forecast: its column's name and, where they are known, its words and its unit of measure."""

    target: str
    label: str = ""
    measure: str = ""

    @property
    def name(self) -> str:
        return self.label or self.target

    @property
    def unit(self) -> str:
        """For a caption or an axis."""
        return self.measure or f"the units of {self.target}"

    @property
    def is_percent(self) -> bool:
        return self.measure.lower() in ("%", "percent")

    @property
    def advice(self) -> str:
        """How to name what the data left unnamed."""
        if self.measure:
            return "Say what is forecast with dataset.label." * (self.name.lower() in NAMELESS)
        words = "" if self.label else ", and say what is forecast with dataset.label"
        return f"No unit of measure was found. Look it up and give it with dataset.measure{words}."

    def of(self, number: str) -> str:
        """A number with its unit; "5 10^8 kWh" would read as one number."""
        return f"{number}{' × ' if self.measure[:1].isdigit() else ' '}{self.measure}".rstrip()

    def change(self, number: str) -> str:
        return f"{number} percentage points" if self.is_percent else self.of(number)


def rounded(value: float, size: float, sign: str = "") -> str:
    """To the decimals that give `size` four figures, so that parts can be seen to add up. NaN is blank."""
    if math.isnan(value) or not 1e-6 < abs(size) < 1e15:
        return show(value)
    decimals = max(0, 3 - math.floor(math.log10(abs(size))))
    return f"{value:{sign if round(value, decimals) else ''}z,.{decimals}f}"


def all_rounded(values: Iterable[float], sizes: Iterable[float], sign: str = "") -> list[str]:
    return [rounded(value, size, sign) for value, size in zip(values, sizes, strict=True)]


def percent(share: float, decimals: int = 1, sign: str = "") -> str:
    return "" if math.isnan(share) else f"{share:{sign}z,.{decimals}%}"
