# @package _global_
# Run a sweep's jobs one at a time, in order, each with all the cores.
hydra:
  sweeper:
    max_batch_size: 1 # under any launcher, the most jobs that run at the same time
