"""Detect common mistakes in a subclass of `Forecaster` before they give a traceback or a wrong number.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin.
"""

import inspect
from typing import Any

import numpy as np
from torch import nn

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.models.record import Record
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.notes import Note

# The hooks: methods that a subclass may override without calling super(), and their arguments.
HOOKS = {
    "learn": ("split", "trainer"),
    "forward": ("split",),
    "min_history": ("split",),
    "in_sample": ("split",),
    "stops_at_zero": ("split",),
    "tables": (),
}
# The methods of a module that fitting and saving call. Others, such as `type`, are free for a setting.
MODULE_METHODS = ("train", "eval", "to", "children", "modules", "state_dict", "load_state_dict")
STATE_TYPES = {"record": Record, "training": bool}  # attributes that a subclass must not overwrite
SCALE_LIMIT = 4  # a forecast below a unit's minimum / 4, or above its maximum * 4^2, is on another scale


def check_methods(cls: type, base: type) -> None:
    """Reject a hook with the wrong arguments, or a method that replaces one that `base` relies on."""
    for name, value in vars(cls).items():
        if name in HOOKS:
            if not _accepts(cls, name, len(HOOKS[name])):
                wanted = ", ".join(("self", *HOOKS[name]))
                raise PsqrnnError(f"{cls.__name__}.{name} must be a method: def {name}({wanted})")
        elif (
            not name.startswith("_") and inspect.isfunction(vars(base).get(name)) and not _calls_super(value)
        ):
            fix = {"fit": "write learn", "predict": "write forward"}.get(name, "choose another name")
            raise PsqrnnError(
                f"{cls.__name__}.{name} replaces a method of Forecaster; {fix}, or call super().{name}"
            )


def check_attributes(model: nn.Module, base: type) -> None:
    """Reject an attribute that hides a method of `base`, or one that PyTorch would overwrite."""
    names = [*vars(model), *model._modules, *model._parameters, *model._buffers]
    taken = [name for name in names if name in MODULE_METHODS or callable(vars(base).get(name))]
    taken += [name for name, kind in STATE_TYPES.items() if not isinstance(getattr(model, name), kind)]
    if taken:
        raise PsqrnnError(
            f"{type(model).__name__} sets self.{taken[0]}, which Forecaster uses; choose another name"
        )


def scale_warnings(name: str, split: Split, point: Array, quantiles: Array | None) -> list[Note]:
    """Warn of output that was most likely left in logs, standardised, or as changes."""
    notes, y = [], split.history.y
    low, high, first = np.nanmin(y, axis=1), np.nanmax(y, axis=1), point[:, 0]
    far = (first < low / SCALE_LIMIT) | (first > high * SCALE_LIMIT**2)
    largest = np.nan_to_num(np.abs(np.diff(y))).max(axis=1, initial=0)  # yearly change
    far &= np.abs(first - y[np.arange(len(y)), split.last]) > 2 * largest * split.steps[:, 0]
    if far[low > 0].sum() > len(y) / 2:
        message = f"{name} forecasts far from every past value of {split.history.target}"
        fix = "use another model, or if you wrote it, make forward return values in the data's units"
        notes.append(Note.warning("forecast_off_scale", message, f"{fix}, not logs, z-scores or changes"))
    if quantiles is not None:
        lowest, highest = quantiles[..., 0], quantiles[..., -1]
        # Quantiles that all lie on one side of the median leave the point outside, but not far outside.
        gap = np.maximum(lowest - point, point - highest)
        if (gap > np.maximum(highest - lowest, np.abs(point) / 2)).mean() > 0.5:
            message = f"the quantiles of {name} lie far from its point forecast"
            fix = "forward must return them in the data's units, not as errors around the point"
            notes.append(Note.warning("quantiles_off_scale", message, fix))
    return notes


def _accepts(cls: type, name: str, count: int) -> bool:
    """Return whether an instance's attribute of this name can be called with `count` arguments."""
    if not callable(method := getattr(cls, name)):
        return False
    try:
        inspect.signature(method).bind(*range(count + inspect.isfunction(vars(cls)[name])))
    except TypeError:
        return False
    return True


def _calls_super(method: Any) -> bool:
    """Return whether a method seems to call the one that it replaces."""
    code = getattr(inspect.unwrap(method), "__code__", None)
    return code is not None and bool({"super", "Forecaster"} & set(code.co_names))
