# He et al.'s model: for each unit and quantile level, a small network on lags that the LASSO has chosen.
name: lasso_qrnn
lags: 4 # past years of the target and of each driver
selection: lars # lars: choose the inputs, then fit; weights: L1 on the weights; none: keep every input
hidden: [1]
activation: tanh # tanh, sigmoid, elu, relu or softplus
lambda1: null # L1 penalty on the weights, added to the summed loss; null: 0.1 with selection=weights, otherwise 0
lambda2: 0.01 # L2 penalty on the weights, added to the summed loss
taus: 20 # a list of quantile levels, or a count K for the levels (k - 1/2) / K
point: median # median or mode of the kernel density over the quantiles
kernel: epanechnikov # gaussian, rectangular, triangular, epanechnikov, biweight, cosine or optcosine
bandwidth: sheather_jones # sheather_jones, rule_of_thumb, or a number in the target's unit of measure
