# @package _global_
# He et al.'s plain QRNN on Guangdong, with the lags of consumption alone.
defaults:
  - he_guangdong_all
  - _self_

dataset:
  drivers: []
