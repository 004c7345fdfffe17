"""Describe the forecast quantity by its name and unit of measure, for captions and sentences."""

from typing import NamedTuple, Self

from psqrnn.data.panel import Panel

GENERIC_NAMES = ("value", "obs_value", "total", "y")  # column names that do not say what is measured


class Quantity(NamedTuple):
    """The target's column name and, where they are known, its label and its unit of measure."""

    target: str
    label: str = ""
    measure: str = ""

    @classmethod
    def from_panel(cls, panel: Panel) -> Self:
        return cls(panel.target, panel.label, panel.measure)

    @property
    def name(self) -> str:
        return self.label or self.target

    @property
    def unit(self) -> str:
        """The unit of measure, for a caption or an axis."""
        return self.measure or f"the units of {self.target}"

    @property
    def is_percent(self) -> bool:
        return self.measure.lower() in ("%", "percent")

    @property
    def advice(self) -> str:
        """Advice on naming the quantity or its unit of measure; empty if both are known."""
        if self.measure:
            return "Say what is forecast with dataset.label." if self.name.lower() in GENERIC_NAMES else ""
        label = "" if self.label else ", and say what is forecast with dataset.label"
        return f"No unit of measure was found. Look it up and give it with dataset.measure{label}."

    def amount(self, number: str) -> str:
        """Write a number with its unit of measure. Without a sign, "5 10^8 kWh" would read as one number."""
        return f"{number}{' × ' if self.measure[:1].isdigit() else ' '}{self.measure}".rstrip()

    def change(self, number: str) -> str:
        """Write a difference with its unit of measure."""
        return f"{number} percentage points" if self.is_percent else self.amount(number)
