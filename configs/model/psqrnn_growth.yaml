# PSQRNN on growth from the last observation. The settings are described in psqrnn.yaml.
name: psqrnn_growth
hidden: [] # with layers, such as [3], each unit's own past growth enters the terms too
activation: tanh
taus: [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
lambda1: 1.0 # at 1 the units have no effects; try 0.3
lambda2: 0.01
monotone: [] # drivers whose rise in the forecast years may lower no forecast
