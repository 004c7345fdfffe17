# PSQRNN without its network: Koenker's penalised panel regression. The settings are described in psqrnn.yaml.
name: panel_qr
taus: [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
lambda1: 0.005
window: 10
monotone: []
lower: null
transform: none
anchor: false
lags: 1
recursive: false
loss: null
