defaults:
  - folders
  - env: paper
  - _self_

reference: auto  # exact, bound or none; auto is exact where that is quick
