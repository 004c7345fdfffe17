# A radial basis function network on each unit's lags, with a node on every training year.
name: rbf
lags: 4 # past years of the target and of each driver
selection: lars # lars: the inputs that the LASSO chooses; none: every input
width: 1.0 # of a node, in typical distances between two years
lambda2: 0.01 # the ridge on the output weights
