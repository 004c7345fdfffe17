# @package _global_
# Zhou and Wang's scenario 3: the forecast of 2019-23.
defaults:
  - override /dataset: china_provinces
  - override /model: psqrnn

scenario: 3
horizon: 5
calibrate: false
