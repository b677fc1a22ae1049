defaults:
  - launch
  - algo: forecast
  - _self_

runs: 10  # sample paths 0 .. runs - 1 of the seed, in each scenario
seed: 0
device: cpu  # any torch device; auto takes CUDA when there is one
benchmark:
  suite: 2  # or 1, for scores that compare with earlier ones
  rivals: null  # a list of names and YAML files, or all; null is the usual eight
  train: false  # train the algorithm for each scenario first; ppo always is
  trained_rivals: null  # further rivals, which are trained likewise
  agents: 3  # independent ones in each training
  slots: null  # of each training; null is the algorithm's usual number
  workers: null  # processes; null is one for each core, or one on a GPU
  T: null  # cut every scenario to this many slots, for a quick trial
  page: null  # a .md file to write the results to, with its figure in figures/ beside it
