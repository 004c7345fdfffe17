# @package _global_
# Zhou and Wang's SVM baseline in scenario 1.
defaults:
  - override /dataset: china_provinces
  - override /model: svr

scenario: 1
horizon: 5
calibrate: false
