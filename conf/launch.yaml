# What the commands that log to wandb share.
defaults:
  - folders
  - _self_

wandb:
  mode: auto  # online, offline or disabled; auto follows wandb's settings, offline without a login
  project: null  # null follows WANDB_PROJECT, else is aoitorch
  entity: null
  group: null  # in a sweep, null is the name of its folder
  tags: []
  timeout: 30  # seconds to wait for the server, at the start and at the end
