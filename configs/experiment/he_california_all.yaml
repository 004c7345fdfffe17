# @package _global_
# He et al.'s plain QRNN on California, with every lag of every driver.
defaults:
  - he_california
  - _self_

model:
  selection: none
