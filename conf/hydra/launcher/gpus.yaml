# Run a sweep's jobs in parallel: one on each visible GPU, or two at a time if there is no GPU.
# Needs nlap-torch[joblib].
defaults:
  - joblib

n_jobs: ${gpu_count:2}
