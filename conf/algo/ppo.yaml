# Proximal policy optimisation, with one network for all sources. Train it with train.py.
_target_: aoitorch.policies.PPO
