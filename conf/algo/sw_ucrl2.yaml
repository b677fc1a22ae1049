# Sliding-window UCRL2, the paper's baseline.
_target_: aoitorch.policies.UCRL2
probing: age
sampling: evi
windowing: fixed
