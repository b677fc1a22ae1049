# UCRL2 with a bandit over windows, the paper's baseline.
_target_: aoitorch.policies.UCRL2
probing: age
sampling: evi
windowing: exp3p
