# A radial basis function network on each unit's lags, with a node on every training year.
name: rbf
lags: 4 # past years of the target and of each driver
selection: lars # lars: the inputs that the LASSO chooses; none: every input
width: 1.0 # of each radial basis function, as a multiple of the typical distance between two years' inputs
lambda2: 0.01 # the ridge penalty on the output weights
