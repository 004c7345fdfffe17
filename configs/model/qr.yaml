# Linear quantile regression on each unit's lags. The settings are described in lasso_qrnn.yaml.
name: qr
lags: 4
selection: lars # lars or none
taus: 20
point: median
kernel: epanechnikov
bandwidth: sheather_jones
