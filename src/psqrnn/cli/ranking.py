"""What ranks the jobs of a sweep. Nothing after a run's origin enters it."""

import hashlib
import math
from typing import Any

from psqrnn.errors import PsqrnnError
from psqrnn.evaluation.metrics import mape
from psqrnn.run import Run


def criteria(run: Run) -> dict[str, Any]:
    """The task, whose jobs can be compared, and the criteria that the run has.

    `validation_mape` serves every model: it repeats the task one horizon earlier, so that it ends at the
    origin. A network under `trainer.selection=bic` or `bic_edf` also has that.
    """
    split, history, selection = run.split, run.split.history, run.trainer.selection
    data = hashlib.sha256(history.y.tobytes()).hexdigest()[:6]
    task = f"Scenario {split.scenario}: {history.target} from {split.origin}, {split.horizon} ahead ({data})"
    found = {"validation_mape": math.nan}
    try:
        earlier = run.model.earlier(split, split.origin - split.horizon)
        forecast = run.model.clone().fit(earlier, run.trainer).predict(earlier)
        found["validation_mape"] = mape(history.values(forecast.units, forecast.times), forecast.point)
    except PsqrnnError:
        pass  # too short a history; the sweep lists the job without a rank
    if selection != "holdout" and selection in (table := run.model.tables().get("selection", {})):
        found[selection] = float(table[selection].iloc[0])
    return {"task": task} | {name: value for name, value in found.items() if math.isfinite(value)}
