# @package _global_
# Run a sweep as Slurm job arrays. The output folder and the data must be visible to the nodes.
# Needs: pip install ".[slurm]"
defaults:
  - override /hydra/launcher: submitit_slurm

trainer:
  progress: false

hydra:
  launcher:
    partition: null # the cluster's default
    timeout_min: 60
    cpus_per_task: 2
    mem_gb: 4
    array_parallelism: 64
    setup: ["export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK"]
