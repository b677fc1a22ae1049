# One core for each point of a sweep, on the Ray cluster that this machine belongs to.
defaults:
  - ray

ray:
  init:
    address: auto
    object_store_memory: null  # the cluster has its own
  remote:
    num_cpus: 1
