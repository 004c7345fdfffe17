"""Train a user-defined module in place of the perceptron, with one copy for each network in the batch."""

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call

from psqrnn.training.parallel import seeded
from psqrnn.utils.errors import PsqrnnError, reason

NetworkSource = Callable[[int], nn.Module] | nn.Module
PROBE_ROWS = 64  # fixed rows on which a user's module is tried
SETTLING_PASSES = 20  # over the training rows, to update running statistics


class BatchedUserNetwork(nn.Module):
    """Copies of a user's module behind the interface of `BatchedPerceptron`.

    The solver sees one layer, which holds each copy's trainable parameters as a flat vector. Buffers and
    frozen parameters stay in the copies. Every pass that may draw random numbers has a seed of its own, so
    neither threads nor the other copies change a result.
    """

    def __init__(self, copies: Sequence[nn.Module], seeds: Sequence[int], inputs: int, random: bool) -> None:
        super().__init__()
        self.copies, self.seeds, self.inputs = nn.ModuleList(copies), list(seeds), inputs
        self.random = random  # whether two passes in training mode differ
        self.shapes = {key: value.shape for key, value in copies[0].named_parameters() if value.requires_grad}

    @classmethod
    def of(
        cls, source: NetworkSource, inputs: int, networks: int, seed: int, outputs: int = 1
    ) -> "BatchedUserNetwork":
        """Make freshly initialised copies. The first ones do not depend on how many are made."""
        seeds = torch.randint(2**31, (networks,), generator=torch.Generator().manual_seed(seed)).tolist()
        copies = []
        for module_seed in seeds:
            with seeded(module_seed), torch.no_grad():
                copies.append(_new_module(source, inputs, outputs))
        return cls(copies, seeds, inputs, _is_random(copies[0], inputs, outputs))

    @classmethod
    def from_fitted(cls, copies: Sequence[nn.Module], inputs: int, outputs: int = 1) -> "BatchedUserNetwork":
        """Batch modules that are already trained. Wholly frozen ones are unfrozen."""
        for module in copies:
            if not any(value.requires_grad for value in module.parameters()):
                module.requires_grad_()
        return cls(copies, range(len(copies)), inputs, _is_random(copies[0], inputs, outputs))

    @property
    def layers(self) -> list[Tensor]:
        flat = [torch.cat([m.get_parameter(key).flatten() for key in self.shapes]) for m in self.copies]
        return [torch.stack(flat)[:, None]]

    def take(self, networks: Iterable[int]) -> "BatchedUserNetwork":
        """Copy the indexed networks into a new batch. An index past the last wraps around."""
        places = [index % len(self.copies) for index in networks]
        copies = [copy.deepcopy(self.copies[place]) for place in places]
        return BatchedUserNetwork(copies, [self.seeds[place] for place in places], self.inputs, self.random)

    @torch.no_grad()
    def assign(self, layer: Tensor) -> None:
        for module, flat in zip(self.copies, layer, strict=True):
            for key, value in self._named(flat).items():
                module.get_parameter(key).copy_(value)

    def weight_mask(self) -> Tensor:
        """Mask the parameters that are weights: those with two or more axes, so no bias or gain."""
        return torch.cat([torch.full((shape.numel(),), len(shape) > 1) for shape in self.shapes.values()])

    @property
    def has_penalty(self) -> bool:
        return callable(getattr(self.copies[0], "penalty", None))

    def penalties(self, layer: Tensor) -> Tensor:
        """Return each copy's `penalty()` under the flat parameters in `layer`, (networks,)."""
        values = []
        for index, flat in enumerate(layer):
            module = self.copies[index % len(self.copies)]
            parameters = {f"module.{k}": v for k, v in _with_ties(module, self._named(flat)).items()}
            with seeded(0, flat.device):
                values.append(functional_call(_PenaltyOf(module), parameters, (), tie_weights=False))
        return torch.stack([torch.as_tensor(value).to(layer).reshape(()) for value in values])

    def nodes(self) -> int:
        """Estimate how many intermediate values the module computes for a row."""
        return sum(shape[0] for shape in self.shapes.values() if len(shape) > 1)

    def forward(self, x: Tensor) -> Tensor:
        """Return the output in evaluation mode, (networks, outputs, rows)."""
        x = x.expand(len(self.copies), -1, -1)
        return torch.stack([self._run(index, rows, {}) for index, rows in enumerate(x)])

    def trace(self, x: Tensor, layers: Sequence[Tensor], weight: Tensor | None = None) -> list[Tensor]:
        """Return the input and the output. With `weight`, run in training mode on rows of positive weight."""
        x, outputs = x.expand(len(layers[0]), -1, -1), []
        for index, (rows, flat) in enumerate(zip(x, layers[0], strict=True)):
            used = None if weight is None else weight[index % len(weight), 0] > 0
            outputs.append(self._run(index, rows, self._named(flat), used))
        return [x, torch.stack(outputs)]

    def slopes(self, x: Tensor, output: int = 0) -> Tensor:
        """Return the slope of one output in each input, (networks, inputs, rows)."""
        with torch.enable_grad():
            x = x.expand(len(self.copies), -1, -1).clone().requires_grad_()
            return torch.autograd.grad(self(x)[:, output].sum(), x, materialize_grads=True)[0]

    def jacobian(self, trace: list[Tensor], layers: Sequence[Tensor], scale: Tensor, out: Tensor) -> None:
        """Write scale * d output / d parameter into `out`, (networks, parameters, rows)."""
        with torch.enable_grad():
            layer = layers[0].detach().requires_grad_()
            for row, rows in enumerate(trace[0].split(1, dim=-1)):
                out[..., row] = torch.autograd.grad(self.trace(rows, [layer])[-1].sum(), layer)[0][:, 0]
        out *= scale

    @torch.no_grad()
    def settle(self, x: Tensor, weight: Tensor) -> None:
        """Bring running statistics up to date with the final parameters, on the training rows."""
        for index, module in enumerate(self.copies):
            norms = [part for part in module.modules() if isinstance(part, nn.modules.batchnorm._BatchNorm)]
            for norm in norms:
                norm.reset_running_stats()
                norm.momentum = None  # a plain mean of the passes
            for _ in range(SETTLING_PASSES if list(module.buffers()) else 0):
                self._run(index, x[index % len(x)], {}, weight[index % len(weight), 0] > 0)
            module.eval()

    def _run(
        self, index: int, x: Tensor, parameters: dict[str, Tensor], used: Tensor | None = None
    ) -> Tensor:
        """Map x, (inputs, rows), to (outputs, rows) by one copy. Batch statistics see only `used` rows."""
        module = self.copies[index].train(used is not None)
        rows = x.T.contiguous() if used is None else x.T[used]
        if used is not None:
            self.seeds[index] += 1
        with seeded(0 if used is None else self.seeds[index], x.device):
            output = functional_call(module, _with_ties(module, parameters), rows.clone(), tie_weights=False)
        if used is None:
            return output.T
        return output.new_zeros(len(used), output.shape[1]).masked_scatter(used[:, None], output).T

    def _named(self, flat: Tensor) -> dict[str, Tensor]:
        pieces = flat.flatten().split([shape.numel() for shape in self.shapes.values()])
        return {
            key: piece.view(shape) for (key, shape), piece in zip(self.shapes.items(), pieces, strict=True)
        }


class _PenaltyOf(nn.Module):
    """A module whose output is another's `penalty()`, since `functional_call` can only call `forward`."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module: Any = module

    def forward(self) -> Tensor | float:
        wanted = "the penalty() of model.network must take no arguments and return one number"
        try:
            value = self.module.penalty()
        except (RuntimeError, ValueError, TypeError, AttributeError) as error:
            raise PsqrnnError(f"{wanted}, but: {reason(error)}") from error
        if not (value.numel() == 1 if isinstance(value, Tensor) else isinstance(value, int | float)):
            raise PsqrnnError(f"{wanted}, such as self.layer.weight.abs().sum()")
        return value


def _with_ties(module: nn.Module, parameters: dict[str, Tensor]) -> dict[str, Tensor]:
    """Name a tied parameter once in every distinct layer that holds it.

    PyTorch's own tying fails to restore the parameters of a layer that is used twice.
    """
    values = {id(module.get_parameter(key)): value for key, value in parameters.items()}
    return {
        key: values[id(parameter)]
        for prefix, layer in module.named_modules()
        for key, parameter in layer.named_parameters(prefix, recurse=False, remove_duplicate=False)
        if id(parameter) in values
    }


@torch.no_grad()
def _is_random(module: nn.Module, inputs: int, outputs: int) -> bool:
    """Tell whether the module draws random numbers in training mode, as dropout does."""
    with seeded(0):
        trial, before = copy.deepcopy(module).to("cpu", torch.float64).train(), torch.get_rng_state()
        _check_output(trial, inputs, outputs)
        return not torch.equal(before, torch.get_rng_state())


def probe_rows(inputs: int) -> Tensor:
    """Return fixed, irregular inputs on which to try a module, (PROBE_ROWS, inputs)."""
    return torch.arange(PROBE_ROWS * inputs, dtype=torch.float64).square().sin().view(PROBE_ROWS, inputs) * 2


def _new_module(source: NetworkSource, inputs: int, outputs: int) -> nn.Module:
    """Make a module in float64 on the CPU. An instance's layers are initialised again, unless frozen."""
    if isinstance(source, nn.Module):
        module = copy.deepcopy(source).cpu()
        for part in module.modules():
            reset = getattr(part, "reset_parameters", None)
            if reset and all(value.requires_grad for value in part.parameters()):
                reset()
    else:
        try:
            made = source(inputs)
        except TypeError as error:
            raise PsqrnnError(
                f"model.network must take the number of inputs as its one argument, but: {error}"
            ) from error
        if not isinstance(made, nn.Module):
            raise PsqrnnError(f"model.network must return a torch.nn.Module, not {type(made).__name__}")
        module = copy.deepcopy(made).cpu()  # it may share layers with the user's own
    _check_output(module.double().eval(), inputs, outputs)  # which also gives lazy layers their shapes
    if not any(value.requires_grad for value in module.parameters()):
        raise PsqrnnError("model.network has no parameter to train; for a linear model use model=panel_qr")
    _check_rows_independent(module, inputs)
    return module


def _check_rows_independent(module: nn.Module, inputs: int) -> None:
    """Reject a module that mixes rows, since other units and later years would leak into a forecast."""
    half = PROBE_ROWS // 2
    whole = module(probe_rows(inputs))

    def repeats(rows: slice) -> bool:
        return torch.allclose(module(probe_rows(inputs)[rows]), whole[rows], atol=1e-6, equal_nan=True)

    if not repeats(slice(None)):
        raise PsqrnnError(
            "model.network draws random numbers in evaluation mode; use nn.Dropout, or pass "
            "training=self.training"
        )
    if not (repeats(slice(half)) and repeats(slice(half, None))):
        raise PsqrnnError(
            "model.network mixes its rows, which are separate units and years; give a recurrent or attention "
            "layer an axis of its own, as in x[..., None] with batch_first=True"
        )


def _check_output(module: nn.Module, inputs: int, outputs: int) -> None:
    wanted = f"model.network must map (rows, {inputs}) to (rows, {outputs})"
    try:
        output = module(probe_rows(inputs))
    except (RuntimeError, ValueError, TypeError, IndexError) as error:
        cause = str(error).partition("\n")[0]
        raise PsqrnnError(f"{wanted}, in the dtype of its parameters, but it fails: {cause}") from error
    if not isinstance(output, Tensor) or output.shape != (PROBE_ROWS, outputs):
        found = tuple(output.shape) if isinstance(output, Tensor) else f"a {type(output).__name__}"
        fix = "; leave out the squeeze" if found == (PROBE_ROWS,) else ""
        if outputs == 1 and isinstance(output, Tensor) and output.dim() == 2:
            fix = "; for an output at each quantile level, set model.head=network"
        raise PsqrnnError(f"{wanted}, but for {PROBE_ROWS} rows it gives {found}{fix}")
