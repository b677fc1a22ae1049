# Q-learned Whittle indices and thresholds (a reconstruction).
_target_: aoitorch.policies.QWits3
