"""Placement on a GPU, checked without one: tensors stay on the CPU, tagged, under CUDA's rules."""

import numpy as np
import pytest
import torch
from panels import walks
from psqrnn.configs import options
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from psqrnn import Trainer, fit
from psqrnn.models.catalogue import PEERS
from psqrnn.nn import GM11, PSQRNN, CompositeQuantileLoss
from psqrnn.training import parallel

GPU, CPU = torch.device("cuda", 0), torch.device("cpu")
MAY_MIX = {"copy_", "view_as", "expand_as", "new_tensor", "__set__", "_has_compatible_shallow_copy_type"}
PANEL = walks(units=5, years=14, elasticity=0.5)


def on_gpu(tensor):
    return getattr(tensor.untyped_storage(), "on_gpu", False)


def tensors(*trees):
    return [leaf for leaf in tree_leaves(trees) if isinstance(leaf, Tensor)]


class TaggedGPU(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__" and function.__self__ is Tensor.device:
            return GPU if on_gpu(args[0]) else CPU
        if name == "_parse_to" and any(map(on_gpu, tensors(args))):
            return GPU, *function(*args, **kwargs)[1:]
        if name in ("__get__", "_parse_to", "device"):
            return function(*args, **kwargs)
        given, gpu = tensors(args, kwargs), self.destination(name, args, kwargs)
        if gpu is None:
            self.check(name, args, given)
            gpu = any(map(on_gpu, given[:1] if name in MAY_MIX else given))
        elif name == "to":
            args = tuple(CPU if isinstance(arg, torch.device) else arg for arg in args)
        result = function(*args, **kwargs)

        def placed(value):
            if not isinstance(value, Tensor) or on_gpu(value) == gpu:
                return value
            shared = any(value.untyped_storage() is source.untyped_storage() for source in given)
            value = value.clone() if shared else value
            value.untyped_storage().on_gpu = gpu
            return value

        return tree_map(placed, result) if tensors(result) else result

    def destination(self, name, args, kwargs):
        """Whether the call asks for the GPU; None if it names no device."""
        if kwargs.get("device") is not None:
            device, kwargs["device"] = torch.device(kwargs["device"]), CPU
            return device.type == "cuda"
        target = args[1] if name == "to" and len(args) > 1 else None
        if isinstance(target, Tensor):
            return on_gpu(target)
        if isinstance(target, str | torch.device):
            return torch.device(target).type == "cuda"
        return False if name == "cpu" else None

    def check(self, name, args, given):
        if name in ("numpy", "__array__") and on_gpu(args[0]):
            raise AssertionError("NumPy cannot read a tensor on the GPU")
        if name in ("__getitem__", "__setitem__") and on_gpu(args[0]):  # an index may be on the CPU
            given = [args[0], *(tensors(args[2:]) if tensors(args[1]) else [])]
        if name not in MAY_MIX and any(map(on_gpu, given)) and any(t.dim() and not on_gpu(t) for t in given):
            raise AssertionError(f"{name} mixes the CPU and the GPU")


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "init", lambda: None)
    monkeypatch.setattr(torch.cuda, "default_generators", (torch.Generator(),))
    monkeypatch.setattr(parallel, "inside_task", lambda: True)  # a mode holds in its own thread only
    with TaggedGPU():
        yield


def trainer(**settings):
    return Trainer(device="cuda", restarts=2, epsilons=[0.1], max_steps=2, **settings)


@pytest.mark.parametrize(
    "fault",
    [
        torch.bmm,
        lambda a, b: torch.baddbmm(a, a, b),
        lambda a, b: torch.linalg.solve_triangular(a, b, upper=True),
        lambda a, b: torch.cat([a[0].T, b[0]]),
        lambda a, b: b[a > 0],
        lambda a, b: np.asarray(a + 1),
    ],
)
def test_the_check_can_fail(gpu, fault):
    host = torch.eye(2)[None]
    fault(host.to(GPU).cpu(), host)
    with pytest.raises(AssertionError, match="GPU"):
        fault(host.to(GPU), host)


@pytest.mark.parametrize("name", [name for name in options("model") if name not in PEERS])
def test_every_model_keeps_to_its_device(gpu, name):
    run = fit(PANEL, name, scenario=1, horizon=2, calibrate=name == "drift", trainer=trainer())
    run.fitted(), run.model.tables(), run.predict(PANEL, end=2000)
    assert all(map(on_gpu, [*run.forecaster.parameters(), *run.forecaster.buffers()]))


def own_network(inputs):
    return nn.Sequential(nn.Linear(inputs, 3), nn.BatchNorm1d(3), nn.Dropout(0.1), nn.Linear(3, 1))


@pytest.mark.parametrize(
    ("settings", "training"),
    [
        ({"monotone": ["d0"], "lower": 0}, {"early_stopping": True, "grid": {"lambda1": [0.1, 1]}}),
        ({"monotone": ["d0"]}, {"selection": "bic_edf"}),
        ({"transform": "growth", "recursive": True, "lags": 2, "head": "network"}, {}),
        ({"transform": "log", "anchor": True, "loss": nn.HuberLoss()}, {}),
        ({}, {"solver": "lbfgs", "target_mape": 0.1}),
        ({"network": own_network}, {"selection": "bic_edf"}),
    ],
)
def test_every_way_of_training_keeps_to_its_device(gpu, settings, training, tmp_path):
    run = fit(PANEL, "psqrnn", horizon=2, calibrate=False, taus=3, trainer=trainer(**training), **settings)
    run.summary(6 if "lower" in settings else 0), run.save(tmp_path / "model")
    assert all(map(on_gpu, [*run.model.parameters(), *run.model.buffers()]))


def test_the_public_modules_follow_their_tensors(gpu):
    x, unit = torch.rand(4, 3, device=GPU), torch.arange(4, device=GPU)
    for model in (PSQRNN(3, 3, 4, 5).to(GPU), PSQRNN(3, 3, 4, 5, device=GPU)):
        assert on_gpu(CompositeQuantileLoss(5)(model(x, x, unit), GM11()(x, 1)[:, 0]) + model.penalty())
