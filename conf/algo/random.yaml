# Probe at random and send whenever possible.
_target_: aoitorch.policies.Random
