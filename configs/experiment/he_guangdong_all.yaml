# @package _global_
# He et al.'s plain QRNN on Guangdong, with every lag of every driver.
defaults:
  - he_guangdong
  - _self_

model:
  selection: none
