# Double DQN, online from nothing or trained by train.py.
_target_: aoitorch.policies.DQN
