"""One job of a study: a model with one seed, refitted at the origins of one data set."""

import json
import os
import sys
import traceback
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from psqrnn.data.panel import Panel
from psqrnn.data.split import Split
from psqrnn.evaluation.ablations import condition_on_actuals
from psqrnn.evaluation.rolling import ROUTINE_CODES, forecast_at, map_origins
from psqrnn.models import refits
from psqrnn.studies.inputs import ModelSpec
from psqrnn.studies.provenance import Sources, check_sources
from psqrnn.utils.errors import reason
from psqrnn.utils.files import write_file
from psqrnn.utils.notes import Note, as_note


class Fit(NamedTuple):
    """The result of one refit."""

    forecasts: pd.DataFrame  # from `Forecast.to_frame`
    notes: list[Note]
    versions: dict[str, str]  # of the software that made it

    def save(self, file: Path) -> None:
        notes = [note.as_dict() for note in self.notes]
        content = {"forecasts": self.forecasts.to_dict("list"), "notes": notes, "versions": self.versions}
        write_file(file, json.dumps(content, default=str))

    @classmethod
    def load(cls, file: Path | None) -> "Fit | None":
        """Read a saved fit. A missing or damaged file gives None, so that the fit is made again."""
        if file is None:
            return None
        try:
            content = json.loads(file.read_bytes())
            notes = list(map(as_note, content["notes"]))
            return cls(pd.DataFrame(content["forecasts"]), notes, content["versions"])
        except (OSError, ValueError, TypeError, KeyError):
            return None


@dataclass(frozen=True, eq=False)
class StudyJob:
    """A picklable job, which returns a `Fit` or the cause of its failure for each origin."""

    spec: ModelSpec
    seed: int
    splits: list[Split]
    files: list[Path | None]  # where to save each split's fit, as soon as it is made
    truth: Panel | None  # the outcomes, if the forecasts are conditioned on their total
    versions: dict[str, str]
    import_paths: list[str]  # a node of a cluster does not inherit the folders of the user's modules
    sources: Sources  # the model's source files, as they were when its fits were named

    def __call__(self) -> list[Fit | str]:
        sys.path += [path for path in self.import_paths if path not in sys.path]
        check_sources(self.sources)
        model = self.spec.wrap(self.spec.build(self.seed), self.splits[0].history)
        trainer = replace(self.spec.trainer, seed=self.seed, progress=False)

        def fit(number: int) -> Fit | str:
            split = self.splits[number]
            try:
                forecast = forecast_at(model, split, trainer)
                notes = [note for note in forecast.notes if note.code not in ROUTINE_CODES]
                if self.truth is not None:
                    totals = [(None, year) for year in range(split.horizon)]
                    forecast = condition_on_actuals(forecast, self.truth, totals)
            except (Exception, SystemExit) as error:
                if os.environ.get("PSQRNN_DEBUG"):
                    traceback.print_exc()
                return reason(error)
            result = Fit(forecast.to_frame(), notes, self.versions)
            if (file := self.files[number]) is not None:
                result.save(file)
            return result

        with refits.shared():
            return map_origins(fit, range(len(self.splits)), model, trainer)
