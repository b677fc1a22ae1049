# Whittle probing and the age threshold on BORL.
_target_: aoitorch.policies.UCRL2
probing: whittle
sampling: threshold
windowing: exp3p
