"""A run on the simulated panel writes the truth behind that panel."""

import numpy as np
import pandas as pd

from psqrnn.data.simulated import simulate


def test_the_run_folder_holds_the_truth(cli):
    settings = ["dataset.units=2", "dataset.years=12", "dataset.design=skewed", "calibrate=false"]
    cli("train", "dataset=simulated", "model=drift", "output_dir=run", *settings)
    for name, table in simulate(2, 12, design="skewed").tables().items():
        np.testing.assert_allclose(pd.read_csv(f"run/{name}.csv").iloc[:, -1], table.iloc[:, -1], rtol=1e-5)
