# China's total energy consumption, 2000-2018, from Wang and Zhang. It takes every setting of file.yaml.
defaults:
  - file
  - _self_

name: china_energy
time: year
target: energy_10k_tce
drivers: []
label: Energy consumption
measure: 10^4 tce
