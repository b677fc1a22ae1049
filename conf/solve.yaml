defaults:
  - folders
  - env: paper
  - _self_

device: cpu  # or cuda, cuda:1, ...; auto takes CUDA when there is one
reference: auto  # exact, bound or none; auto is exact where that is quick
indices: auto  # or true; auto leaves out large tables for steady arrivals where N <= probes
