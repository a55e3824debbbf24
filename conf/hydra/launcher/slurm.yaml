# Submit each run of a sweep as a Slurm job. Needs nlap-torch[slurm].
defaults:
  - submitit_slurm

gpus_per_node: 1
cpus_per_task: 4
timeout_min: 240
# A job that meets its time limit is requeued, up to this many times, and goes on from its last epoch.
max_num_timeout: 20
