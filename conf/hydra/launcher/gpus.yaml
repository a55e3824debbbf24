# One job at a time on each visible GPU, or two on the CPU. Needs the extra [joblib].
defaults:
  - joblib

n_jobs: ${gpu_count:2}
