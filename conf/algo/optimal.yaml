# The exact optimum, told every future rate.
_target_: aoitorch.policies.Optimal
