# @package _global_
# Zhou and Peng's combination of GM(1,1) and a linear network, with 2011 held out and its drivers known.
defaults:
  - override /dataset: china_energy_drivers
  - override /model: combination

scenario: 1
horizon: 1
calibrate: false

dataset:
  linear: [gdp_100m_yuan] # their linear regression uses GDP alone
