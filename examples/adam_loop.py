"""Train psqrnn.nn.PSQRNN in a plain Adam loop, and test it on the last three years."""

import numpy as np
import torch

import psqrnn
from psqrnn.nn import PSQRNN, CompositeQuantileLoss

torch.manual_seed(0)
panel = psqrnn.load_dataset("china_provinces", drivers=["GDP", "VASI"])
unit, year = np.nonzero(np.isfinite(panel.y) & np.isfinite(panel.x).all(axis=-1))
logs = torch.tensor(np.column_stack([panel.y[unit, year], panel.x[unit, year]])).log().float()
train, unit = torch.tensor(year <= year.max() - 3), torch.tensor(unit)
mean, deviation = logs[train].mean(0), logs[train].std(0)
scaled = (logs - mean) / deviation
y, x = scaled[:, 0], scaled[:, 1:]

model = PSQRNN(inputs=2, linear=2, units=len(panel.units), taus=[0.1, 0.5, 0.9])
criterion = CompositeQuantileLoss(model.taus)
optimiser = torch.optim.Adam(model.parameters(), lr=0.02)
for step in range(401):
    optimiser.zero_grad()
    loss = criterion(model(x[train], x[train], unit[train]), y[train]) + model.penalty()
    loss.backward()
    optimiser.step()
    if step % 100 == 0:
        print(f"step {step}: objective {loss.item():.4f}")

with torch.no_grad():
    median = model(x[~train], x[~train], unit[~train])[:, 1]
print(f"test MAPE {((median - y[~train]) * deviation[0]).expm1().abs().mean():.3f}")
