# @package _global_
# Chen and Chen's equation (8), fitted up to 2015, and its forecast of 2016-17.
defaults:
  - override /dataset: china_growth
  - override /model: growth_mlr

scenario: 3
horizon: 2
calibrate: false

dataset:
  end: 2015

model: # the terms that their backward elimination keeps
  lags: [4]
  significance: 1
