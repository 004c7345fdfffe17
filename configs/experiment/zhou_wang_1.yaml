# @package _global_
# Zhou and Wang's scenario 1: 2014-18 from the drivers of the same years.
defaults:
  - override /dataset: china_provinces
  - override /model: psqrnn

scenario: 1
horizon: 5
calibrate: false
