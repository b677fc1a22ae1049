# One Slurm job for each point of a sweep. Add hydra.launcher.partition=NAME if yours needs it.
defaults:
  - submitit_slurm

cpus_per_task: 1
gpus_per_node: null  # hydra.launcher.gpus_per_node=1 device=cuda gives each job a GPU
mem_gb: 4
timeout_min: 120
