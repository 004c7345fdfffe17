"""The state of a user's model that its `state_dict()` does not hold.

Attributes that are arrays or plain data are stored. Anything else, such as a scikit-learn estimator or a
module made in `learn`, is made again when the file is opened, by running `learn` on the same data and seed.
"""

from collections.abc import Iterator
from typing import Any

from psqrnn.io.checkpoint.packing import NotPlainError, Packer
from psqrnn.models.base import Forecaster
from psqrnn.models.user_code import ships
from psqrnn.training.trainer import Trainer

OURS = {*vars(Forecaster()), "_arguments", "_unfitted", "_learnt_from"}


def own_models(forecaster: Forecaster) -> Iterator[tuple[str, Forecaster]]:
    """The models of a user's classes, by their place among the submodules."""
    for place, module in forecaster.named_modules():
        if isinstance(module, Forecaster) and not ships(type(module)) and module.record.units:
            yield place, module


def pack_state(model: Forecaster, key: str, packer: Packer, relearn: bool) -> dict[str, Any]:
    """`relearn` asks for `learn` to be run again even where every attribute is stored."""
    unfitted = model.clone()
    after, objects = _attributes(model, f"{key}.after", packer)
    # A function among the settings is the same object in every copy, and so is no fitted state.
    relearn |= any(vars(model)[name] is not vars(unfitted).get(name) for name in objects)
    return {
        "before": _attributes(unfitted, f"{key}.before", packer)[0],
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


def _attributes(model: Forecaster, key: str, packer: Packer) -> tuple[dict[str, Any], list[str]]:
    """The plain ones packed, and the names of the others."""
    packed, others = {}, []
    for name, value in vars(model).items():
        if name not in OURS:
            try:
                packed[name] = packer.pack(value, f"{key}.{name}")
            except NotPlainError:
                others.append(name)
    return packed, others
