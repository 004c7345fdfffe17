name: lightgbm # needs: pip install ".[lightgbm]"
lags: 4 # past growth rates among the features
trees: 100
learning_rate: 0.05
leaves: 15
