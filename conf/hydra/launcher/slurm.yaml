# One Slurm job for each run. Needs the extra [slurm].
defaults:
  - submitit_slurm

gpus_per_node: 1
cpus_per_task: 4
timeout_min: 240
# A job that meets its time limit is requeued, and goes on from its last epoch.
max_num_timeout: 20
