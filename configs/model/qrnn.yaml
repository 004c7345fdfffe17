# PSQRNN without its linear part and its effects. The settings are described in psqrnn.yaml.
name: qrnn
hidden: [5, 5]
activation: elu
taus: 50
lambda2: 0.01
window: 10
network: null
monotone: []
lower: null
transform: none
anchor: false
lags: 1
recursive: false
loss: null
head: shift # shift: parallel quantiles; network: an output for each quantile level
