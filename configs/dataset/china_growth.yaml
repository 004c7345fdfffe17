# Growth of China's electricity consumption in percent, 2002-2017. It takes every setting of file.yaml.
defaults:
  - file
  - _self_

name: china_growth
time: year
target: ec_growth_pct
drivers: [gdp_growth_pct, fai_growth_pct, secondary_share_pct]
label: Growth of electricity consumption
measure: "%"
