"""Compare four lengths of training for `model=lasso_qrnn`, on panels that He et al. do not use.

    PSQRNN_EXTERNAL_DATA=FOLDER python scripts/benchmarks/lagged_stopping.py

The panels come from early_stopping.py. Each is cut to 8 series and to 20 years, the length of the paper's
California data. Scores are for one year ahead from the last three origins, relative to the default trainer.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from early_stopping import MEASURES, external_panels

import psqrnn
from psqrnn.papers.inputs import short_fit
from psqrnn.report.tables import to_markdown

UNITS, YEARS, ORIGINS = 8, 20, 3
DEFAULT = psqrnn.Trainer(restarts=2)
TRAINERS = {
    "default": DEFAULT,
    "early stopping": psqrnn.Trainer(restarts=2, early_stopping=True),
    "100 steps": short_fit(DEFAULT, max_steps=100),
    "10 steps": short_fit(DEFAULT, max_steps=10),
}


def scores(panel: psqrnn.Panel, trainer: psqrnn.Trainer) -> pd.Series:
    whole = [unit for unit, y in zip(panel.units, panel.y, strict=True) if (y[-15:] > 0).all()]
    panel = panel.select(whole[:: max(1, len(whole) // UNITS)][:UNITS])
    runs = [
        psqrnn.fit(
            panel.between(max(panel.times[0], end - YEARS), end),
            "lasso_qrnn",
            scenario=2,
            horizon=1,
            calibrate=False,
            trainer=trainer,
        )
        for end in range(panel.end, panel.end - ORIGINS, -1)
    ]
    return pd.DataFrame([run.scores() for run in runs])[MEASURES].mean()


def main() -> None:
    rows = {}
    for name, panel in external_panels(Path(os.environ["PSQRNN_EXTERNAL_DATA"])):
        found = pd.DataFrame({label: scores(panel, trainer) for label, trainer in TRAINERS.items()})
        default = found.pop("default")
        rows[name] = {
            f"{key}, {label}": found[label][key] / default[key] for key in MEASURES for label in found
        }
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(to_markdown(table.round(3).rename_axis("panel").reset_index()))


if __name__ == "__main__":
    main()
