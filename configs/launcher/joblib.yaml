# @package _global_
# A sweep's jobs side by side on this machine. Each worker gets its share of the threads.
# Needs: pip install ".[joblib]"
defaults:
  - override /hydra/launcher: joblib

trainer:
  progress: false

hydra:
  launcher:
    n_jobs: -1 # one worker for each core, or one in all on a GPU
