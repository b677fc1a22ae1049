defaults:
  - folders
  - _self_

runs: 200  # the paper uses 10
seed: 0
device: cpu
T: null  # slots; null is the paper's 5000
