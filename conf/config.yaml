defaults:
  - launch
  - algo: wit_borl
  - env: paper
  - _self_

runs: 10  # sample paths first_run .. first_run + runs - 1 of the seed
seed: 0
first_run: 0
device: cpu  # or cuda, cuda:1, ...; auto takes CUDA when there is one
engine: auto  # torch or compiled; auto compiles where that covers the job and repays the wait
reference: auto  # exact, bound or none; auto is exact where that is quick
checkpoint: null  # a trained policy to play in place of algo
learn: false  # whether that policy goes on learning
record: false  # whether to write the first run slot by slot, as CSV and a figure
