# One core for each point of a sweep, on the Ray cluster that this machine belongs to.
defaults:
  - ray

ray:
  init:
    address: auto
  remote:
    num_cpus: 1
