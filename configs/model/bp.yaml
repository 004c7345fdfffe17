# A network fitted to squared error, pooled over the units. The settings are described in psqrnn.yaml.
# These are Zhou and Wang's; Zhou and Peng's are hidden: [4] and activation: linear.
name: bp
hidden: [5, 5]
activation: tanh
lambda2: 0.0
window: 10
lower: null
