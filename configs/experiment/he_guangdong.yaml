# @package _global_
# He et al.'s LASSO-QRNN on Guangdong: the lags of 14 drivers, one year ahead, 2011-16.
defaults:
  - override /dataset: guangdong
  - override /model: lasso_qrnn

scenario: 2
horizon: 1
origins: 6
calibrate: false

dataset:
  end: 2016
  drivers:
    - gdp_100m_yuan
    - secondary_share_pct
    - tertiary_share_pct
    - population_10k
    - cpi_inflation_pct
    - electricity_per_gdp_kwh_per_10k_yuan
    - electricity_elasticity
    - disposable_income_per_capita_yuan
    - consumption_expenditure_per_capita_yuan
    - urbanization_rate_pct
    - retail_sales_100m_yuan
    - fai_growth_pct
    - precipitation_index
    - temperature_c

# The printed penalty is model.lambda2=2, which leaves the network nearly flat; see docs/papers/he.md.
model:
  hidden: [1]
  kernel: epanechnikov
  taus: [0.01, 0.06, 0.11, 0.16, 0.21, 0.26, 0.31, 0.36, 0.41, 0.46,
         0.51, 0.56, 0.61, 0.66, 0.71, 0.76, 0.81, 0.86, 0.91, 0.96]
