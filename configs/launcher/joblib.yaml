# @package _global_
# A sweep's jobs side by side on this machine. joblib gives each worker its share of the threads.
# Needs: pip install 'psqrnn[joblib]'
defaults:
  - override /hydra/launcher: joblib

trainer:
  progress: false

hydra:
  launcher:
    n_jobs: -1 # one worker for each core
    batch_size: 1
