# The paper's name for sw_ucrl2 with several sources.
_target_: aoitorch.policies.UCRL2
probing: age
sampling: evi
windowing: fixed
