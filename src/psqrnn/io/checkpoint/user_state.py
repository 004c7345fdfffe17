"""Save and restore the state of a user-defined model that its `state_dict()` does not hold.

Attributes that are arrays or plain data are stored. Anything else, such as a scikit-learn estimator or a
module made in `learn`, is made again when the file is opened, by running `learn` (the model's fitting method)
on the same data and seed.
"""

from collections.abc import Iterator
from typing import Any

from psqrnn.io.checkpoint.packing import NotPlainError, Packer
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.wrapper import Wrapper
from psqrnn.models.refits import BASE_ATTRIBUTES
from psqrnn.models.registry import is_registered
from psqrnn.training.trainer import Trainer


def user_models(forecaster: Forecaster) -> Iterator[tuple[str, Forecaster]]:
    """Yield the fitted submodules that a file cannot rebuild from a name, each with its path."""
    for place, module in forecaster.named_modules():
        fitted = isinstance(module, Forecaster) and not isinstance(module, Wrapper) and module.record.units
        if fitted and not is_registered(type(module)):
            yield place, module


def pack_state(model: Forecaster, key: str, packer: Packer, relearn: bool) -> dict[str, Any]:
    """Pack the state before and after the fit. `relearn` makes loading run `learn` in any case."""
    unfitted, packer = model.clone(), Packer(packer.tensors, reuses=True)  # frozen weights are stored once
    after, objects = _pack_attributes(model, f"{key}.after", packer)
    # A function among the settings is the same object in every copy, and so is no fitted state.
    relearn |= any(vars(model)[name] is not vars(unfitted).get(name) for name in objects)
    return {
        "before": _pack_attributes(unfitted, f"{key}.before", packer)[0],
        "weights": packer.pack(dict(unfitted.state_dict()), f"{key}.weights"),
        "after": after,
        "relearn": relearn,
        "trainer": model.record.trainer,
        "split": packer.pack(model._learnt_from, f"{key}.split"),
    }


def prepare(model: Forecaster, state: dict[str, Any], packer: Packer) -> None:
    """Make a new instance ready for its `state_dict()`."""
    vars(model).update({name: packer.unpack(value) for name, value in state["before"].items()})
    model.load_state_dict(packer.unpack(state["weights"]))
    split = packer.unpack(state["split"])
    if state["relearn"]:
        model.fit(split, Trainer(**state["trainer"], device="cpu"))
    else:
        vars(model).update(_unfitted=model.clone(), _learnt_from=split)
    vars(model).update({name: packer.unpack(value) for name, value in state["after"].items()})
    model.eval()


def _pack_attributes(model: Forecaster, key: str, packer: Packer) -> tuple[dict[str, Any], list[str]]:
    """Pack the attributes that are plain data, and list the names of the others."""
    packed, others = {}, []
    for name, value in vars(model).items():
        if name not in BASE_ATTRIBUTES:
            try:
                packed[name] = packer.pack(value, f"{key}.{name}")
            except NotPlainError:
                others.append(name)
    return packed, others
