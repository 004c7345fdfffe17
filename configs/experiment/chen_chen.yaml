# @package _global_
# Chen and Chen's equation (5), fitted up to 2013 and tried on 2014-15.
defaults:
  - override /dataset: china_growth
  - override /model: growth_mlr

scenario: 3
horizon: 2
calibrate: false

dataset:
  end: 2013

model: # the terms that their backward elimination keeps
  lags: [4]
  significance: 1
