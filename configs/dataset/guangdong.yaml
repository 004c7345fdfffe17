# Guangdong's electricity consumption, 2000-2023. It takes every setting of file.yaml.
defaults:
  - file
  - _self_

name: guangdong
time: year
target: electricity_100m_kwh
drivers: [gdp_100m_yuan, population_10k, retail_sales_100m_yuan, secondary_share_pct, temperature_c]
label: Electricity consumption
measure: 10^8 kWh
