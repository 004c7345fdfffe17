"""Validate the arguments of the public modules."""

from collections.abc import Sequence

from torch import Tensor

from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError


def rising_levels(taus: int | Sequence[float] | Tensor, name: str = "taus") -> list[float]:
    """Validate quantile levels. They label columns, so unsorted ones are rejected rather than sorted."""
    given = taus.tolist() if isinstance(taus, Tensor) else taus
    levels = checks.levels(name, given)
    if len(checks.several(given)) > 1 and checks.several(given) != levels:
        raise PsqrnnError(f"{name} must rise, without repeats, not {given!r}")
    return levels


def check_shape(name: str, tensor: Tensor, **axes: int | None) -> None:
    """Reject a tensor of the wrong shape. `axes` gives each axis's name and size, or None for any size."""
    if not isinstance(tensor, Tensor):
        raise PsqrnnError(f"{name} must be a tensor, not a {type(tensor).__name__}; use torch.as_tensor")
    sizes = zip(axes.values(), tensor.shape, strict=False)
    if tensor.dim() != len(axes) or any(wanted is not None and wanted != size for wanted, size in sizes):
        shape = ", ".join(axis if size is None else f"{axis}={size}" for axis, size in axes.items())
        raise PsqrnnError(f"{name} must have the shape ({shape}), not {tuple(tensor.shape)}")
