"""The regressor keeps its tensors on the training device, checked on a simulated GPU."""

import numpy as np
import pytest
from torch import nn
from training.test_devices import gpu, own_network  # noqa: F401

from psqrnn import PSQRNNRegressor, Trainer
from psqrnn.data.simulated import simulate


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize("settings", [{"monotone": ["x"]}, {"network": own_network, "loss": nn.L1Loss()}])
def test_training_on_a_gpu_agrees_with_the_cpu(settings, monkeypatch):
    monkeypatch.setattr("torch.cuda.current_device", lambda: 0)
    X = simulate(units=2, years=12).frame()
    y, predictions = X.pop("y"), []
    for device in ("cuda", "cpu"):
        trainer = Trainer(device=device, restarts=2, max_steps=2)
        model = PSQRNNRegressor(unit="unit", time="time", linear=["time"], embedding=2, trainer=trainer)
        predictions.append(model.set_params(**settings).fit(X, y).predict_quantiles(X))
    np.testing.assert_allclose(*predictions, rtol=1e-5)
