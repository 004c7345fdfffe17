# @package _global_
# Zhou and Wang's scenario 2: 2014-18 from the drivers and the consumption of five years before.
defaults:
  - override /dataset: china_provinces
  - override /model: psqrnn

scenario: 2
horizon: 5
calibrate: false
