from pathlib import Path

import numpy as np
import pytest

from psqrnn.cli.reproduce import experiment

FILES = sorted((Path(__file__).parents[2] / "configs" / "experiment").glob("*.yaml"))
NAMES = [path.stem for path in FILES if path.stem.startswith(("zhou_", "chen_", "wang_"))]


@pytest.mark.parametrize("name", NAMES)
def test_an_experiment_runs_by_itself_without_calibration(name):
    job = experiment(name, "trainer.restarts=1", "trainer.steps=10", "trainer.epsilons=[0.25]")
    assert not job.calibrate
    assert np.isfinite(job.run().forecast.point).all()
