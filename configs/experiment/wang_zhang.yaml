# @package _global_
# Wang and Zhang's forecast of China's energy consumption in 2019.
defaults:
  - override /dataset: china_energy
  - override /model: adaptive_trend

scenario: 3
horizon: 1
calibrate: false
