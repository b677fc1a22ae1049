defaults:
  - folders
  - env: node
  - _self_

size:
  deadline_minutes: 60  # data of this age or more is stale
  stale_share: 0.01  # the share of the time that it may be
  algos: [periodic, forecast, optimal]  # any algorithms, or YAML files of your own
runs: 4  # sample paths, the same for every store; periodic is cheap, and gets four times as many
seed: 0
device: cpu  # any torch device; auto takes CUDA when there is one
