# @package _global_
# A sweep's jobs one at a time, in order, each with all the cores.
hydra:
  sweeper:
    max_batch_size: 1 # under any launcher, the most jobs that are handed out at once
