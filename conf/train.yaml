defaults:
  - launch
  - algo: dqn  # or ppo, q_wits3, or the YAML file of your own Trainable
  - env: paper
  - _self_

runs: 10  # independent agents, numbered from first_run
seed: 0
first_run: 0
device: cpu  # or cuda, cuda:1, ...; auto takes CUDA when there is one
reference: auto  # for the final evaluation: exact, bound or none
checkpoint: null  # a training to resume, with its own config
train: {}  # train.slots, train.evaluate_every and train.save_every, all in slots
