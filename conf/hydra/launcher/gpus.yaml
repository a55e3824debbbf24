# @package _global_
# Run a sweep's jobs in parallel, spread evenly over the visible GPUs. Needs nlap-torch[joblib].
defaults:
  - joblib@hydra.launcher

# One small job keeps a GPU busy for only part of the time. null is as many as suit the cores and
# the memory, up to 5. With no GPU it is the number of jobs on the CPU, and null is 2.
jobs_per_gpu: null

hydra:
  launcher:
    n_jobs: ${parallel_jobs:}
