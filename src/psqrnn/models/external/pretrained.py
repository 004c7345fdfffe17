"""Amazon's pretrained Chronos models, which forecast without being trained on the user's data.

A `Split` is the data available at one forecast origin, a unit is one series, and a driver is a covariate.
"""

import io
import sys
from contextlib import redirect_stderr
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import safe_open

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.models.external.base import Peer, PeerForecast
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.notes import Note

WEIGHT_FILES = (".safetensors", ".bin", ".json")  # the endings of the files that make up a pretrained model


class Chronos(Peer):
    """Chronos-2 of Ansari et al., "Chronos-2: From Univariate to Universal Forecasting", used zero-shot.

    Its training data may include public series that a backtest scores, which would bias its scores.

    Args:
        weights: A model on the Hugging Face hub, or a folder that holds one. Chronos-Bolt works too, but
            it forecasts each series alone and takes no covariates.
        cross_learning: Whether the series of a panel are forecast jointly.
        covariates: Whether the drivers are passed as covariates, with any known future values.
    """

    name = package = extra = "chronos"
    stores_settings = True
    uses_seed = False

    def __init__(
        self, *, weights: str = "amazon/chronos-2", cross_learning: bool = True, covariates: bool = True
    ) -> None:
        super().__init__()
        self.weights = str(weights)
        self.cross_learning = checks.flag("model.cross_learning", cross_learning)
        self.covariates = checks.flag("model.covariates", covariates)

    @property
    def uses_drivers(self) -> bool:  # type: ignore[override]
        return self.covariates

    def weights_stamp(self) -> tuple[tuple[str, int, int], ...]:
        """List the size and time of each file in a folder of weights, so that replacing them is noticed."""
        if not (folder := Path(self.weights).expanduser()).is_dir():
            return ()
        files = {file.name: file.stat() for file in sorted(folder.iterdir()) if file.suffix in WEIGHT_FILES}
        return tuple((name, status.st_size, status.st_mtime_ns) for name, status in files.items())

    def learn(self, split: Split, trainer: Trainer) -> None:
        super().learn(split, trainer)
        source = self.weights
        if not Path(source).expanduser().is_dir():
            from huggingface_hub import try_to_load_from_cache

            # The hub's cache keeps each revision in a folder named after its commit.
            if isinstance(config := try_to_load_from_cache(source, "config.json"), str):
                source += f", revision {Path(config).parent.name[:12]}"
        self.record.notes.append(Note("pretrained_weights", f"The pretrained weights are {source}"))

    def call_package(self, split: Split) -> PeerForecast:
        pipeline = load_pipeline(self.weights, self._placement.device.type, self.weights_stamp())
        from chronos import Chronos2Pipeline

        start = int(split.first.min())
        # Chronos computes in float32, so each series is scaled to be of order one.
        size = np.nanmax(np.abs(split.history.y), axis=1, keepdims=True)
        size = np.where(size > 0, size, 1)
        series = torch.as_tensor(split.history.y[:, start:] / size, dtype=torch.float32)
        if isinstance(pipeline, Chronos2Pipeline):
            inputs = [{"target": y, **self._covariates(split, row, start)} for row, y in enumerate(series)]
            output = torch.cat(pipeline.predict(inputs, split.horizon, cross_learning=self.cross_learning))
        elif self.covariates and split.history.drivers:
            raise PsqrnnError(f"{self.weights} takes no covariates; set model.covariates=false")
        else:
            output = pipeline.predict(series, split.horizon)
        taus = tuple(round(float(tau), 6) for tau in pipeline.quantiles)
        quantiles = np.sort(output.mT.double().cpu().numpy()) * size[..., None]
        return PeerForecast(quantiles[..., taus.index(0.5)], taus, quantiles)

    def _covariates(self, split: Split, row: int, start: int) -> dict[str, dict[str, Array]]:
        """Return one unit's drivers in the form that Chronos-2 takes. It reads NaN as unknown."""
        names = split.history.drivers
        if not (self.covariates and names):
            return {}
        covariates = {"past_covariates": dict(zip(names, split.history.x[row, start:].T, strict=True))}
        if split.future is not None:
            covariates["future_covariates"] = dict(zip(names, split.future[row].T, strict=True))
        return covariates


@cache
def load_pipeline(weights: str, device: str, stamp: tuple) -> Any:
    """Load pretrained weights, once in each process for each `stamp`. A name on the hub is downloaded."""
    folder = Path(weights).expanduser()
    try:
        from chronos import BaseChronosPipeline

        with redirect_stderr(sys.stderr if sys.stderr.isatty() else io.StringIO()):  # its progress bars
            pipeline = BaseChronosPipeline.from_pretrained(
                folder if folder.is_dir() else weights, device_map=device, trust_remote_code=False
            )
        if (file := folder / "model.safetensors").is_file():
            _check_complete(pipeline.inner_model, file)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].partition(". ")[0][:200].rstrip(".")
        fix = "check the name and your connection, or download them elsewhere and set"
        if folder.exists():
            fix = "put a model's config.json and model.safetensors in one folder, and set"
        raise PsqrnnError(
            f"cannot load the Chronos weights {weights} ({cause}); {fix} model.weights=FOLDER"
        ) from error
    if not hasattr(pipeline, "quantiles"):
        raise PsqrnnError(f"{weights} does not forecast quantiles; use Chronos-2 or Chronos-Bolt")
    return pipeline


def _check_complete(network: torch.nn.Module, file: Path) -> None:
    """Reject a file that lacks some of the network's parameters, which transformers would draw at random."""
    with safe_open(file, "pt") as tensors:
        saved = set(tensors.keys())
    parameters = dict(network.named_parameters(remove_duplicate=False))
    loaded = {id(parameters[name]) for name in saved & parameters.keys()}  # tied ones are saved only once
    if missing := [name for name, parameter in parameters.items() if id(parameter) not in loaded]:
        raise ValueError(f"{file.name} lacks {len(missing)} of the model's tensors, such as {missing[0]}")
