"""He et al. forecast the density of electricity consumption with a LASSO quantile regression network."""
