# @package _global_
# He et al.'s LASSO-QRNN on California: the lags of 8 drivers, one year ahead, 2010-15.
defaults:
  - override /dataset: california
  - override /model: lasso_qrnn

scenario: 2
horizon: 1
origins: 6
calibrate: false

dataset:
  end: 2015
  drivers:
    - personal_income_musd
    - population
    - personal_income_per_capita_usd
    - pce_musd
    - gdp_musd
    - total_energy_bbtu
    - price_usd_mmbtu
    - customers

# The printed penalty is model.lambda2=5, which leaves the network nearly flat; see docs/papers/he.md.
model:
  hidden: [2]
  kernel: gaussian
  taus: [0.01, 0.06, 0.11, 0.16, 0.21, 0.26, 0.31, 0.36, 0.41, 0.46,
         0.51, 0.56, 0.61, 0.66, 0.71, 0.76, 0.81, 0.86, 0.91, 0.96]
