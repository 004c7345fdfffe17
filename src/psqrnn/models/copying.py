"""Deep-copy a module without duplicating the memory of its large frozen parameters."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, TypeVar

from torch import Tensor, nn

MIN_SHARED_BYTES = 2**16  # smaller parameters are simply copied
Module = TypeVar("Module", bound=nn.Module)
_lock = threading.Lock()  # the first lazy clone of a tensor changes its storage


def copy_module(module: Module, shared: Iterable[Any] = ()) -> Module:
    """Return a deep copy that refers to the same `shared` objects.

    Frozen parameters are copy-on-write, so a `learn` that unfreezes or overwrites one changes no other copy.
    """
    memo = {id(value): value for value in shared}
    with _lock:
        for part in module.modules():
            # A module has a dozen empty tables of hooks, and `deepcopy` would spend most of its time on them.
            empty = [table for table in vars(part).values() if type(table) is OrderedDict and not table]
            memo |= {id(table): OrderedDict() for table in empty}
            for weights in part._parameters.values():
                if type(weights) is nn.Parameter and _can_share(weights):
                    memo[id(weights)] = nn.Parameter(weights._lazy_clone(), requires_grad=False)
    return copy.deepcopy(module, memo)


def _can_share(weights: Tensor) -> bool:
    if weights.requires_grad or not weights.is_cpu or weights.is_sparse or weights.nbytes < MIN_SHARED_BYTES:
        return False
    return weights.untyped_storage().resizable()  # False if NumPy or a mapped file also uses the memory
