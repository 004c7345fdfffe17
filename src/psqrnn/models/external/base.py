"""The base class of the peers: models whose forecast comes from another package.

A `Split` is the data available at one forecast origin, a unit is one series, and taus are quantile levels. A
model's record is the metadata of its fit, which is saved as JSON.
"""

import hashlib
from dataclasses import dataclass
from importlib.util import find_spec
from typing import ClassVar, NamedTuple

import numpy as np
from torch import Tensor

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.models.base import Forecaster, Prediction
from psqrnn.models.record import Record
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError


class PeerForecast(NamedTuple):
    point: Array  # (units, horizon)
    taus: tuple[float, ...]
    quantiles: Array  # (units, horizon, taus)


@dataclass
class PeerRecord(Record):
    taus: tuple[float, ...] = ()
    task: str = ""  # a digest of the data from which the stored forecast was made


class Peer(Forecaster):
    """A model that stores its forecast rather than the other package's objects.

    A saved run therefore holds no pretrained weights, and opens without the package. The package is called
    again for any other data, such as a later origin or other assumed future values of the drivers.
    """

    package: ClassVar[str]  # the module that the subclass imports
    extra: ClassVar[str]  # the optional extra of psqrnn that installs it
    record_type = PeerRecord
    record: PeerRecord
    point: Tensor
    quantiles: Tensor

    def call_package(self, split: Split) -> PeerForecast:
        """Fit the other package's model to the history, and forecast."""
        raise NotImplementedError

    def check(self, split: Split) -> None:
        self._require_package()
        super().check(split)

    def learn(self, split: Split, trainer: Trainer) -> None:
        point, self.record.taus, quantiles = self.call_package(split)
        self.keep(point=self.tensor(point), quantiles=self.tensor(quantiles))
        self.record.task = _task_digest(split)

    def forward(self, split: Split) -> Prediction:
        if _task_digest(split) == self.record.task:
            return Prediction(self.point, tuple(self.record.taus), self.quantiles)
        self._require_package()
        point, taus, quantiles = self.call_package(split)
        return Prediction(self.tensor(point), taus, self.tensor(quantiles))

    def _require_package(self) -> None:
        if find_spec(self.package) is None:
            raise PsqrnnError(
                f"{self.name} needs the package {self.package}; in psqrnn's folder, run: "
                f'pip install ".[{self.extra}]"'
            )


def _task_digest(split: Split) -> str:
    future = b"" if split.future is None else np.nan_to_num(split.future, nan=np.inf).astype("<f8").tobytes()
    return hashlib.sha256(f"{split.history.digest()} {split.horizon}".encode() + future).hexdigest()
