# @package _global_
# Run a sweep's jobs in parallel on this machine. Each worker gets its share of the threads.
# Needs: pip install ".[joblib]"
defaults:
  - override /hydra/launcher: joblib

trainer:
  progress: false

hydra:
  launcher:
    n_jobs: -1 # one worker for each core, or one in all on a GPU
