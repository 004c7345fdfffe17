# @package _global_
# Zhou and Wang's QRNN baseline in scenario 1: the median alone.
defaults:
  - override /dataset: china_provinces
  - override /model: qrnn

scenario: 1
horizon: 5
calibrate: false

model:
  taus: [0.5]
