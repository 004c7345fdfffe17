"""From a composed config, as plain data, to the objects that do the work."""

from dataclasses import dataclass, fields
from typing import Any

from psqrnn import checks
from psqrnn.data.panel import Panel
from psqrnn.models.base import Forecaster
from psqrnn.models.registry import make_model
from psqrnn.reading.datasets import load_dataset
from psqrnn.run import Run, fit
from psqrnn.training.trainer import Trainer


@dataclass(frozen=True, eq=False)
class Job:
    """What configs/train.yaml describes."""

    panel: Panel
    model: Forecaster
    trainer: Trainer
    scenario: int
    horizon: int
    end: int | None
    calibrate: bool
    config: dict[str, Any]

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Job":
        model = make_model(**config["model"])
        for key in config["trainer"]:
            checks.choice(
                "trainer setting", key, [f.name for f in fields(Trainer) if f.name not in ("seed", "grid")]
            )
        trainer = Trainer(**config["trainer"], seed=config["seed"], grid=config["grid"])
        dataset = dict(config["dataset"])
        end = dataset.pop("end")
        panel = load_dataset(**dataset)
        return cls(
            panel, model, trainer, config["scenario"], config["horizon"], end, config["calibrate"], config
        )

    @property
    def task(self) -> dict[str, Any]:
        """The keywords that `fit` and `backtest` share."""
        return {key: getattr(self, key) for key in ("scenario", "horizon", "end", "calibrate", "trainer")}

    def run(self) -> Run:
        return fit(self.panel, self.model, **self.task)
