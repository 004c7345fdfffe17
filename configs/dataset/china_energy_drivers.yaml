# China's total energy consumption and four drivers, 2004-2011, from Zhou and Peng: an earlier revision than
# china_energy. It takes every setting of file.yaml.
defaults:
  - file
  - _self_

name: china_energy_drivers
time: year
target: energy_10k_tce
drivers: [gdp_100m_yuan, investment_100m_yuan, generation_100m_kwh, population_10k]
label: Energy consumption
measure: 10^4 tce
