# @package _global_
# Zhou and Wang's BP baseline in scenario 1.
defaults:
  - override /dataset: china_provinces
  - override /model: bp

scenario: 1
horizon: 5
calibrate: false
