# DQN with one network for all sources, online from nothing or trained by train.py.
# algo.shared=false is the textbook Double DQN on the whole state.
_target_: aoitorch.policies.DQN
