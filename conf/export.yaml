defaults:
  - folders
  - env: node
  - _self_

algo:
  packets_per_day: null  # the most that the table may send, on average
runs: 8  # sample paths, for the figures
seed: 0
