# @package _global_
# He et al.'s plain QRNN on California, with the lags of consumption alone.
defaults:
  - he_california_all
  - _self_

dataset:
  drivers: []
