# Probe the oldest source and send whenever possible.
_target_: aoitorch.policies.Greedy
