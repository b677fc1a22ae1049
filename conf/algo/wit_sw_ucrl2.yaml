# Whittle probing and the age threshold on sliding-window UCRL2.
_target_: aoitorch.policies.UCRL2
probing: whittle
sampling: threshold
windowing: fixed
