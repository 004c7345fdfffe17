"""The accuracy benchmark compares our scores with the peers' only on the same series and years."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import psqrnn

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts/benchmarks"))
from accuracy import check_same_cells
from accuracy_data import energy_task


def test_stored_scores_of_other_series_are_rejected(tmp_path, monkeypatch):
    (tmp_path / "panels").mkdir()
    years = np.arange(2000, 2013)
    table = pd.DataFrame({"unit": "0114", "year": years, "y": np.where(years <= 2007, 90, 100)})
    table.to_csv(tmp_path / "panels/codes.csv", index=False)
    monkeypatch.setenv("PSQRNN_EXTERNAL_DATA", str(tmp_path))
    tasks = {"codes": [energy_task("codes", 2007)]}
    assert tasks["codes"][0].history.units == ("0114",)

    stored = pd.DataFrame({"panel": ["codes"], "model": "Naive", "mape": 10.0})
    check_same_cells(tasks, stored)
    with pytest.raises(psqrnn.PsqrnnError, match="codes"):
        check_same_cells(tasks, stored.assign(mape=10.01))
