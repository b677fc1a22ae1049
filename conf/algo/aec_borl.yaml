# The paper's age threshold on BORL.
_target_: aoitorch.policies.UCRL2
probing: age
sampling: threshold
windowing: exp3p
