"""Common slips in a user's subclass of `Forecaster`, named before they give a traceback or a wrong number."""

import inspect
from typing import Any

import numpy as np
from torch import nn

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.models.record import Record
from psqrnn.utils.errors import PsqrnnError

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
FAR = 4  # a forecast this many times below a unit's range, or its square above, is in other units


def check_methods(cls: type, base: type) -> None:
    """Refuse a method that could not be called as `base` calls it, or that replaces one of its own."""
    for name, value in vars(cls).items():
        if name in HOOKS:
            if not _takes(cls, name, len(HOOKS[name])):
                wanted = ", ".join(("self", *HOOKS[name]))
                raise PsqrnnError(f"{cls.__name__}.{name} must be a method: def {name}({wanted})")
        elif not name.startswith("_") and inspect.isfunction(vars(base).get(name)) and not _extends(value):
            mend = {"fit": "write learn", "predict": "write forward"}.get(name, "choose another name")
            raise PsqrnnError(
                f"{cls.__name__}.{name} replaces a method of Forecaster; {mend}, or call super().{name}"
            )


def check_attributes(model: nn.Module, base: type) -> None:
    """Refuse an attribute that hides one of `base`, or one that PyTorch would overwrite."""
    names = [*vars(model), *model._modules, *model._parameters, *model._buffers]
    taken = [name for name in names if name in MODULE_METHODS or callable(vars(base).get(name))]
    taken += [] if isinstance(model.record, Record) else ["record"]
    taken += [] if isinstance(model.training, bool) else ["training"]
    taken += [] if "anchor" in model._buffers and getattr(model.anchor, "shape", None) == (0,) else ["anchor"]
    if taken:
        raise PsqrnnError(
            f"{type(model).__name__} sets self.{taken[0]}, which Forecaster uses; choose another name"
        )


def doubts(name: str, split: Split, point: Array, quantiles: Array | None) -> list[str]:
    """Warnings of output that was most likely left in logs, standardised, or as changes."""
    notes, y = [], split.history.y
    low, high, first = np.nanmin(y, axis=1), np.nanmax(y, axis=1), point[:, 0]
    far = (first < low / FAR) | (first > high * FAR**2)
    largest = np.nan_to_num(np.abs(np.diff(y))).max(axis=1, initial=0)  # yearly change
    far &= np.abs(first - y[np.arange(len(y)), split.last]) > 2 * largest * split.steps[:, 0]
    if far[low > 0].sum() > len(y) / 2:
        notes.append(
            f"Warning: {name} forecasts far from every past value of {split.history.target}; forward must "
            "return it in the data's units, not in logs, standardised or as changes."
        )
    if quantiles is not None:
        lowest, highest = quantiles[..., 0], quantiles[..., -1]
        # Levels that all lie on one side of the median leave the point outside, but not far outside.
        gap = np.maximum(lowest - point, point - highest)
        if (gap > np.maximum(highest - lowest, np.abs(point) / 2)).mean() > 0.5:
            notes.append(
                f"Warning: the quantiles of {name} lie far from its point forecast; forward must return "
                "them in the data's units, not as errors around the point."
            )
    return notes


def _takes(cls: type, name: str, count: int) -> bool:
    """Whether an instance's attribute of this name can be called with `count` arguments."""
    if not callable(method := getattr(cls, name)):
        return False
    try:
        inspect.signature(method).bind(*range(count + inspect.isfunction(vars(cls)[name])))
    except TypeError:
        return False
    return True


def _extends(method: Any) -> bool:
    """Whether a method seems to call the one that it replaces."""
    code = getattr(inspect.unwrap(method), "__code__", None)
    return code is not None and bool({"super", "Forecaster"} & set(code.co_names))
