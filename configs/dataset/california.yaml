# California's electricity consumption, 1990-2015. It takes every setting of file.yaml.
defaults:
  - file
  - _self_

name: california
time: year
target: electricity_twh
drivers: [price_usd_mmbtu, customers, population, gdp_musd, personal_income_musd]
label: Electricity consumption
measure: TWh
