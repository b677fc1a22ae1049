# One core for each point of a sweep, on the Ray cluster that this machine belongs to.
defaults:
  - ray

ray:
  init:
    address: auto
    object_store_memory: null  # the cluster has its own
  remote:
    num_cpus: 1
    num_gpus: 0  # hydra.launcher.ray.remote.num_gpus=1 device=cuda gives each job a GPU
