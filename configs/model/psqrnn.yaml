# Zhou and Wang's model of the target itself, not of its growth: Q(tau) = Z' beta(tau) + ANN(X) + alpha_i.
name: psqrnn
hidden: null # null: the paper's [10, 5] in scenarios 1 and 2, and [15, 5] in scenario 3
activation: elu # elu, tanh, sigmoid, relu or softplus
taus: 50 # a list of quantile levels, or a count K for the levels (k - 1/2) / K
weights: null # of each quantile level in the loss; null: equal
head: slopes # slopes: beta for each quantile level; shift: parallel quantiles; shared: one curve, the median; network: slopes, and a network output for each level
lambda1: 0.005 # L1 penalty on the fixed effects
lambda2: 0.01 # L2 penalty on the hidden weights
window: 10 # the latest years to train on where inputs are lagged; null: all
network: null # your own torch module in place of the hidden layers, by _target_; see docs/extending.md
monotone: [] # drivers whose rise may never lower a forecast, as in [GDP]
lower: null # a bound at which the target is censored, in its unit of measure
transform: none # log: fit the logs of the target and the positive drivers; growth: fit their yearly changes
anchor: false # add each series' last residual to its forecast
lags: 1 # the consecutive years of each variable that are inputs
recursive: false # forecast each year from the year before, starting from the latest data
loss: null # your own loss in place of the quantile loss, by _target_; see docs/extending.md
