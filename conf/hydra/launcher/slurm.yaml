# One Slurm job for each point of a sweep. Add hydra.launcher.partition=NAME if yours needs it.
defaults:
  - submitit_slurm

cpus_per_task: 1
mem_gb: 4
timeout_min: 120
