# The paper's age threshold on sliding-window UCRL2.
_target_: aoitorch.policies.UCRL2
probing: age
sampling: threshold
windowing: fixed
